"""The estimators of `PanelRegression.fit`: one record each, with its options and its words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from panelbreaks.core import options
from panelbreaks.core.data.lags import is_dynamic
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.regression.corrected import fit_bias_corrected
from panelbreaks.core.regression.fits import fit_mean_group, fit_pooled
from panelbreaks.core.regression.imputation import fit_imputation
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import Namer


def model_features(model: Any) -> list[str]:
    """What a model has, of all that some estimator cannot honour."""
    present = {
        "weights": model.weights,
        "absorb": model.absorb,
        "entity_trends": model.entity_trends,
        "csa": model.csa,
        "fixed": model.fixed,
        "groups": model.grid_terms().groups is not None,
        "break_dates": model.break_dates,
        "a lagged outcome": is_dynamic(model.panel),
    }
    return [feature for feature, value in present.items() if value]


@dataclass(frozen=True)
class FitMethod:
    """An estimator. Its fields are the options of ``fit``, and a subclass says which it takes."""

    jackknife: bool = False
    treatment: str | None = None

    #: The value of ``method``.
    name: ClassVar[str]
    #: The fields that may differ from their defaults.
    takes: ClassVar[Collection[str]] = ()
    #: The `model_features` that it cannot honour, each with the reason if that is not plain.
    refuses: ClassVar[Mapping[str, str]] = {}
    #: Whether each entity has its own slopes.
    by_entity: ClassVar[bool] = False
    #: How it estimates, as the end of a sentence; blank for least squares and its mean group.
    words: ClassVar[str] = ""
    #: What to say when most of an error allows for a bias; blank for the jackknife's note.
    bias_words: ClassVar[str] = ""

    def checked(self, model: Any) -> Self:
        """The estimator, if its options go together and with the model."""
        for option in fields(self):
            if option.name not in self.takes and getattr(self, option.name) != option.default:
                raise OptionError(self._refusal(option.name))
        for feature in model_features(model) if self.refuses else ():
            if feature in self.refuses:
                what = ", ".join(filter(None, [feature, self.refuses[feature]]))
                raise OptionError(f"fit({self.name!r}) cannot be combined with {what}.")
        return self

    def _refusal(self, option: str) -> str:
        takers = [f"fit({name!r})" for name, kind in METHODS.items() if option in kind.takes]
        return (
            f"fit({self.name!r}) cannot be combined with {option}: {option} applies only to "
            f"{' and '.join(takers)}."
        )

    def regression(self, model: Any) -> Regression:
        """The regression that it estimates."""
        return model.regression()

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        """The estimate of the coefficients ``names``."""
        raise NotImplementedError

    @property
    def is_least_squares(self) -> bool:
        """Whether the slopes are those of one regression on all of the rows."""
        return False

    def cov_types(self, usual: list[str]) -> list[str]:
        """The kinds of covariance that apply, given the ``usual`` ones of such slopes."""
        return usual

    def title(self, res: Any) -> str:
        """Its name in a summary or a table."""
        raise NotImplementedError

    def sentences(self, res: Any, name: Namer) -> list[str]:
        """What ``methods()`` says of it besides its ``words``."""
        return []

    def facts(self, res: Any) -> list[tuple[str, str]]:
        """Its own rows in the head of a summary."""
        return []


def _by_unit(usual: list[str]) -> list[str]:
    """The kinds that sum over whole units, for an estimator whose rows' scores lack mean zero."""
    return [kind for kind in usual if kind in ("auto", "cluster", "CRV1")]


class PooledMethod(FitMethod):
    """Least squares with one slope for all entities."""

    name, takes = "pooled", ("jackknife",)

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_pooled(regression, names, self.jackknife)

    @property
    def is_least_squares(self) -> bool:
        return not self.jackknife

    def cov_types(self, usual: list[str]) -> list[str]:
        return usual if self.jackknife else [*usual, "nonparametric"]

    def title(self, res: Any) -> str:
        if res.model.csa:
            return "Pooled CCE"
        return "Pooled OLS" if res.terms.describe() == "none" else "Fixed effects"


class MeanGroupMethod(FitMethod):
    """The mean of the entities' own slopes."""

    name, takes, by_entity = "mean-group", ("jackknife",), True

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_mean_group(regression, names, self.jackknife, fixed)

    def title(self, res: Any) -> str:
        return "CCE-MG" if res.model.csa else "Mean group"


class CorrectedMethod(FitMethod):
    """Pooled slopes without the bias of a lagged outcome."""

    name = "bias-corrected"
    words = "by the bias-corrected moments of Breitung, Kripfganz and Hayakawa (2022)"
    bias_words = (
        "The errors' variance changes over time, which this correction takes as constant. Most "
        "of some interval allows for the bias that this may leave."
    )

    def checked(self, model: Any) -> Self:
        if self.jackknife:
            raise OptionError("'bias-corrected' and jackknife=True remove the same bias; use one.")
        return super().checked(model)

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_bias_corrected(regression, names)

    def cov_types(self, usual: list[str]) -> list[str]:
        return _by_unit(usual)

    def title(self, res: Any) -> str:
        return f"Bias-corrected {'pooled CCE' if res.model.csa else 'fixed effects'}"


class ImputationMethod(FitMethod):
    """The mean effect of a treatment that entities adopt at different dates."""

    name, takes = "imputation", ("treatment",)
    refuses: ClassVar[Mapping[str, str]] = {
        "groups": "",
        "break_dates": "",
        "csa": "whose averages hold treated outcomes",
        "a lagged outcome": "which the treatment has moved",
    }
    words = "by the imputation estimator of Borusyak, Jaravel and Spiess (2024)"

    def checked(self, model: Any) -> Self:
        super().checked(model)
        names, asked = model.panel.names, self.treatment
        found = options.find_terms("treatment", asked, names) if asked else range(len(names))
        if len(found) != 1:
            raise OptionError(
                "fit('imputation') needs treatment, the one regressor that is zero in untreated "
                f"rows. The regressors are {listing(names, 12)}."
            )
        return replace(self, treatment=str(names[found[0]]))

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_imputation(regression, names, names.index(self.treatment))

    def cov_types(self, usual: list[str]) -> list[str]:
        return _by_unit(usual)

    def title(self, res: Any) -> str:
        return "Imputation"

    def sentences(self, res: Any, name: Namer) -> list[str]:
        treatment = column_label(res.panel, str(self.treatment), name)
        return [
            f"The other terms are fitted where {treatment} is zero, and its slope is the mean "
            "gap between the other rows and what that fit predicts for them."
        ]

    def facts(self, res: Any) -> list[tuple[str, str]]:
        return [("Treatment", str(self.treatment))]


METHODS: dict[str, type[FitMethod]] = {
    kind.name: kind for kind in (PooledMethod, MeanGroupMethod, CorrectedMethod, ImputationMethod)
}


def fit_method(model: Any, method: str, jackknife: bool, treatment: str | None) -> FitMethod:
    """The estimator that the options of ``fit`` name, checked against the model."""
    kind = METHODS[options.choice("method", method, list(METHODS))]
    return kind(options.flag("jackknife", jackknife), treatment).checked(model)
