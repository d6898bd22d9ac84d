"""The estimator that the options of `PanelRegression.fit` name."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self

from panelbreaks.core import options
from panelbreaks.core.data.lags import is_dynamic
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.regression.corrected import fit_bias_corrected
from panelbreaks.core.regression.fits import fit_mean_group, fit_pooled
from panelbreaks.core.regression.imputation import fit_imputation
from panelbreaks.core.regression.regression import Estimate, Regression

METHODS = ("pooled", "mean-group", "bias-corrected", "imputation")


@dataclass(frozen=True)
class FitMethod:
    """A ``method``, with or without the jackknife; "imputation" has a ``treatment``."""

    method: str
    jackknife: bool
    treatment: str | None

    @classmethod
    def checked(cls, model: Any, method: str, jackknife: bool, treatment: str | None) -> Self:
        """The options, if they go together and with the model."""
        options.choice("method", method, METHODS)
        jackknife = options.flag("jackknife", jackknife)
        if jackknife and method == "bias-corrected":
            raise OptionError("'bias-corrected' and jackknife=True remove the same bias; use one.")
        if method == "imputation":
            return cls(method, jackknife, _treatment(model, jackknife, treatment))
        if treatment is not None:
            raise OptionError("treatment applies only to fit('imputation').")
        return cls(method, jackknife, None)

    @property
    def by_entity(self) -> bool:
        """Whether each entity has its own slopes."""
        return self.method == "mean-group"

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        """The estimate of the coefficients ``names``."""
        if self.by_entity:
            return fit_mean_group(regression, names, self.jackknife, fixed)
        if self.method == "bias-corrected":
            return fit_bias_corrected(regression, names)
        if self.treatment is not None:
            return fit_imputation(regression, names, names.index(self.treatment))
        return fit_pooled(regression, names, self.jackknife)


def _treatment(model: Any, jackknife: bool, treatment: str | None) -> str:
    """The treatment's name among the regressors, if the model suits imputation."""
    unsuited = {
        "jackknife=True": jackknife,
        "groups": model._groups is not None,
        "break_dates": model.break_dates,
        "csa, whose averages hold treated outcomes": model.csa,
        "a lagged outcome, which the treatment has moved": is_dynamic(model.panel),
    }
    for what, present in unsuited.items():
        if present:
            raise OptionError(f"fit('imputation') cannot be combined with {what}.")
    names = model.panel.names
    found = options.find_terms("treatment", treatment, names) if treatment else range(len(names))
    if len(found) != 1:
        raise OptionError(
            "fit('imputation') needs treatment, the one regressor that is zero in untreated rows. "
            f"The regressors are {listing(names, 12)}."
        )
    return str(names[found[0]])
