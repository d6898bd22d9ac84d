"""The estimators of `PanelRegression.fit`: one record each, with its options and its words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.covariance.named import bartlett_lags
from panelbreaks.core.data.lags import is_dynamic
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.records.description import ModelDescription
from panelbreaks.core.regression.corrected import fit_bias_corrected
from panelbreaks.core.regression.fits import fit_mean_group, fit_pooled
from panelbreaks.core.regression.imputation import fit_imputation
from panelbreaks.core.regression.random_effects import fit_random_effects, without_entity_effects
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.core.report.summary import number
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import Namer, joined
from panelbreaks.regression.amg import fit_amg, with_common_process
from panelbreaks.regression.averaging import fit_robust_mean_group
from panelbreaks.regression.fmols import fit_fmols

MethodName = Literal[
    "pooled", "mean-group", "bias-corrected", "imputation", "random-effects", "fmols", "amg"
]
_GMM = "Difference and system GMM are in pydynpd, R's plm (pgmm) and Stata (xtabond2)."
_FGLS = "Feasible GLS is in R's plm (pggls) and Stata (xtgls)."
_POISSON = "Poisson regression with effects is in pyfixest (fepois) and Stata (ppmlhdfe)."
#: Estimators that users ask for, and where they are.
_ELSEWHERE = {
    **dict.fromkeys(
        ["gmm", "difference-gmm", "system-gmm", "arellano-bond", "blundell-bond"], _GMM
    ),
    **dict.fromkeys(["fgls", "gls"], _FGLS),
    **dict.fromkeys(["poisson", "ppml"], _POISSON),
}


def model_features(model: Any) -> list[str]:
    """What a model has, of all that some estimator cannot honour."""
    present = {
        "instruments": model.panel.endogenous,
        "time effects": model.specification.has("time"),
        "a model without entity effects": not model.specification.has("entity"),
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
    robust: bool = False
    bandwidth: int | None = None

    #: The value of ``method``.
    name: ClassVar[str]
    #: The fields that may differ from their defaults.
    takes: ClassVar[Collection[str]] = ()
    #: The `model_features` that it cannot honour, each with the reason if that is not plain.
    refuses: ClassVar[Mapping[str, str]] = {}
    #: Whether each entity has its own slopes.
    by_entity: ClassVar[bool] = False
    #: Whether those differ from the entity's least squares.
    corrects_own_slopes: ClassVar[bool] = False
    #: The observations that each entity loses, besides one for each coefficient of the model.
    uses_up: ClassVar[int] = 0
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
                remedy = " Use fit() or fit('mean-group')." if feature == "instruments" else ""
                raise OptionError(f"fit({self.name!r}) cannot be combined with {what}.{remedy}")
        return self

    def _refusal(self, option: str) -> str:
        takers = [f"fit({name!r})" for name, kind in METHODS.items() if option in kind.takes]
        return (
            f"fit({self.name!r}) cannot be combined with {option}: {option} applies only to "
            f"{joined(takers)}."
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

    @property
    def can_be_diagnosed(self) -> bool:
        """Whether it takes the options that the robustness checks of `diagnose` add."""
        return not self.robust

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

    def described(self, model: ModelDescription) -> ModelDescription:
        """The description of the model that it estimates."""
        return model

    def attributes(self, res: Any, found: Any) -> dict[str, Any]:
        """What its results have that others lack, from the estimate that it ``found``."""
        return {}


def _unsuited(*features: str) -> dict[str, str]:
    return dict.fromkeys(features, "")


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

    name, by_entity = "mean-group", True
    takes: ClassVar[Collection[str]] = ("jackknife", "robust")

    def checked(self, model: Any) -> Self:
        clash = {"jackknife=True": self.jackknife, "weights": model.weights, "fixed": model.fixed}
        if self.robust and (present := [name for name, value in clash.items() if value]):
            raise OptionError(f"robust=True cannot be combined with {listing(present)}.")
        return super().checked(model)

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        if self.robust:
            return fit_robust_mean_group(regression, names)
        return fit_mean_group(regression, names, self.jackknife, fixed)

    def _plain_title(self, res: Any) -> str:
        return "CCE-MG" if res.model.csa else "Mean group"

    def title(self, res: Any) -> str:
        return self._plain_title(res) + (", outlier-robust" if self.robust else "")

    def sentences(self, res: Any, name: Namer) -> list[str]:
        if not self.robust:
            return []
        return [
            "The mean of each slope is Tukey's biweight estimate, which gives outlying entities "
            "less weight."
        ]


class FmolsMethod(MeanGroupMethod):
    """The mean of the entities' fully modified slopes."""

    name, takes, corrects_own_slopes, uses_up = "fmols", ("robust", "bandwidth"), True, 1
    can_be_diagnosed = False
    refuses: ClassVar[Mapping[str, str]] = {
        **_unsuited("instruments", "weights", "csa", "fixed", "groups", "break_dates"),
        **_unsuited("a model without entity effects"),
        "a lagged outcome": "since its formula is the long-run relation, as in 'y ~ x'",
    }
    words = (
        "by the mean of each entity's fully modified slopes (Phillips and Hansen 1990; Pedroni "
        "2000), which takes the series to be cointegrated"
    )
    bias_words = (
        "The panel is short for FMOLS: most of some interval allows for the bias that its "
        "correction may leave, and does not shrink with more entities."
    )

    def checked(self, model: Any) -> Self:
        lags = bartlett_lags("HAC", self.bandwidth, model.panel.shape[1])
        return replace(super().checked(model), bandwidth=lags)

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        assert self.bandwidth is not None
        return fit_fmols(regression, names, self.bandwidth, self.robust)

    def _plain_title(self, res: Any) -> str:
        return "Group-mean FMOLS"

    def sentences(self, res: Any, name: Namer) -> list[str]:
        sentences = [f"Long-run variances use Bartlett's kernel with bandwidth {self.bandwidth}."]
        if res.cov_type == "auto":
            sentences.append(
                "The intervals allow for the bias that the correction may leave, by a rule of this "
                "library's own."
            )
        return [*sentences, *super().sentences(res, name)]

    def facts(self, res: Any) -> list[tuple[str, str]]:
        return [("Kernel", f"Bartlett, bandwidth {self.bandwidth}")]


class AmgMethod(MeanGroupMethod):
    """The mean group in which each entity has a loading on an estimated common process."""

    name, takes, uses_up = "amg", ("robust",), 1
    can_be_diagnosed = False
    refuses: ClassVar[Mapping[str, str]] = {
        **_unsuited("instruments", "weights", "absorb", "fixed", "groups", "break_dates"),
        **_unsuited("a model without entity effects"),
        **dict.fromkeys(["time effects", "csa"], "for which its common process stands in"),
    }
    words = (
        "by the augmented mean group (Eberhardt and Teal 2010), which adds to each entity's "
        "regression the common process that a pooled regression in first differences gives"
    )

    def regression(self, model: Any) -> Regression:
        return with_common_process(model.regression())

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_amg(regression, names, self.robust)

    def _plain_title(self, res: Any) -> str:
        return "Augmented mean group"

    def attributes(self, res: Any, found: Any) -> dict[str, Any]:
        return {"common_process": pd.Series(res.terms.averages[0], res.panel.periods, copy=True)}


class RandomEffectsMethod(FitMethod):
    """Feasible GLS with random entity effects."""

    name, can_be_diagnosed = "random-effects", False
    refuses: ClassVar[Mapping[str, str]] = {
        **_unsuited("instruments", "weights", "absorb", "entity_trends", "csa", "fixed"),
        **_unsuited("groups", "break_dates"),
        "a lagged outcome": "which is always correlated with the entity's effect",
    }
    words = "by feasible GLS with the variance components of Swamy and Arora (1972)"

    def regression(self, model: Any) -> Regression:
        return without_entity_effects(model.regression())

    def __call__(
        self, regression: Regression, names: Sequence[str], fixed: Collection[str]
    ) -> Estimate:
        return fit_random_effects(regression)

    def title(self, res: Any) -> str:
        return "Random effects"

    def described(self, model: ModelDescription) -> ModelDescription:
        return replace(
            model, effects=("random entity", *(f"fixed {e}" for e in model.effects or ()))
        )

    def attributes(self, res: Any, found: Any) -> dict[str, Any]:
        gls, within = found.gls, found.within
        variances = {"entity": gls.effect_variance, "idiosyncratic": gls.within.variance}
        left = gls.within.effects.remove(found.resid)
        return {
            "variance_components": pd.Series(variances),
            "theta": pd.Series(gls.theta, res.panel.entities),
            "rsquared_within": float(1 - np.vdot(left, left) / np.vdot(within, within)),
        }

    def facts(self, res: Any) -> list[tuple[str, str]]:
        effect, error = np.sqrt(res.variance_components)
        theta = " to ".join(dict.fromkeys(map(number, (res.theta.min(), res.theta.max()))))
        deviations = f"entity effects {number(effect)}, idiosyncratic errors {number(error)}"
        return [("Std. deviations", deviations), ("Theta", theta)]


class CorrectedMethod(FitMethod):
    """Pooled slopes without the bias of a lagged outcome."""

    name, refuses = "bias-corrected", _unsuited("instruments")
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


def _common_series(panel: Any) -> set[str]:
    """The terms outside the regression that are the same for all entities, as a factor is."""
    first = panel.mask.argmax(axis=0), range(panel.shape[1])
    return {name for name, x in panel.extra.items() if (x == x[first] * panel.mask).all()}


class ImputationMethod(FitMethod):
    """The mean effect of a treatment that entities adopt at different dates."""

    name, takes = "imputation", ("treatment",)
    refuses: ClassVar[Mapping[str, str]] = {
        **_unsuited("instruments", "groups", "break_dates"),
        "a lagged outcome": "which the treatment has moved",
    }
    words = "by the imputation estimator of Borusyak, Jaravel and Spiess (2024)"

    def checked(self, model: Any) -> Self:
        super().checked(model)
        if not set(model.csa) <= _common_series(model.untrimmed_panel):
            raise OptionError(
                "fit('imputation') cannot be combined with csa, whose averages hold treated "
                "outcomes, unless each of its terms is one series for all entities."
            )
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
    kind.name: kind
    for kind in (
        PooledMethod,
        MeanGroupMethod,
        CorrectedMethod,
        ImputationMethod,
        RandomEffectsMethod,
        FmolsMethod,
        AmgMethod,
    )
}


def fit_method(
    model: Any,
    method: str,
    jackknife: bool,
    treatment: str | None,
    robust: bool,
    bandwidth: int | None,
) -> FitMethod:
    """The estimator that the options of ``fit`` name, checked against the model."""
    if where := _ELSEWHERE.get(str(method).lower().replace("_", "-").replace(" ", "-")):
        raise OptionError(f"panelbreaks has no fit({method!r}). {where}")
    kind = METHODS[options.choice("method", method, list(METHODS))]
    jackknife, robust = options.flag("jackknife", jackknife), options.flag("robust", robust)
    # Any other estimator leaves the bandwidth to its covariance.
    own_bandwidth = bandwidth if "bandwidth" in kind.takes else None
    return kind(jackknife, treatment, robust, own_bandwidth).checked(model)
