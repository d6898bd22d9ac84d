"""Checks against biases that come from time: lags, feedback and unit roots."""

from dataclasses import replace
from typing import TYPE_CHECKING

from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.errors import DataError
from panelbreaks.core.records.notes import caution
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks.base import Baseline, Check, Trial, can_build_on
from panelbreaks.diagnosis.checks.policies import TimingCheck

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: With fewer periods, the jackknife leaves much of a bias of order 1/T.
_FEWEST_TO_CORRECT = 10
_JACKKNIFE = "by the half-panel jackknife (Dhaene and Jochmans 2015)"


def _has_order_bias(model: Candidate) -> bool:
    """Whether it has entity effects, and an estimator that could remove their bias."""
    return model.has_entity_effects and can_build_on(model) and not model.corrected


def _has_free_lag(model: Candidate) -> bool:
    """Whether it has a lagged outcome that is not instrumented."""
    found, panel = lag_structure(model.panel), model.panel
    return any(panel.names[j] not in panel.endogenous for j in [*found.lags, *found.entangled])


def _too_short(model: Candidate, cause: str) -> str:
    if series.length(model.panel) >= _FEWEST_TO_CORRECT or model.method == "bias-corrected":
        return ""
    return (
        f"With {cause} and so few periods, much of the bias of order 1/T stays. Instruments are "
        "needed (Arellano and Bond 1991)."
    )


class LagCheck(Check):
    """The Nickell bias of a lagged outcome beside entity effects."""

    name = "bias-corrected"
    method = "by the bias correction of Breitung, Kripfganz and Hayakawa (2022)"
    cause = "a lagged outcome beside entity effects biases least squares by about 1/T"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return _has_free_lag(model) and _has_order_bias(model)

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return model.with_lag_corrected

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        trial = super().run(base, search)
        if trial.model is not None and trial.model.jackknife:
            return replace(trial, name=FeedbackCheck.name, method=_JACKKNIFE)
        return trial

    def bears(self, search: "ModelSearch") -> bool:
        return True

    def is_certain(self, search: "ModelSearch") -> bool:
        return True

    def advice(self, trial: Trial, search: "ModelSearch") -> str:
        return "For lasting effects, see refit().long_run()." if search.signs.settles else ""

    def distrust(self, search: "ModelSearch") -> str:
        model = search.best.model
        if not _has_free_lag(model) or not model.has_entity_effects:
            return ""
        if search.signs.lag_with_serial_errors:
            return (
                "The errors are autocorrelated beside a lagged outcome, which biases every "
                "estimator here. Add a further lag of the outcome, and diagnose again."
            )
        return _too_short(model, "a lagged outcome")

    def notes(self, search: "ModelSearch") -> list[str]:
        if not search.best.model.dynamic or search.signs.settles:
            return []
        text = (
            "A unit root in the outcome is not rejected, so its lags give no long run. Differences "
            "are no remedy: least squares on a differenced lag is inconsistent."
        )
        return [caution("no-long-run", text)]


class DynamicOlsCheck(Check):
    """Leads and lags of the changes in cointegrated regressors."""

    name, method = "dynamic OLS", "by dynamic OLS (Kao and Chiang 2000)"
    cause = "changes in the cointegrated regressors move with the errors"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return _has_order_bias(model) and bool(search.signs.orders)

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return model.with_leads_and_lags(search.signs.orders)

    def bears(self, search: "ModelSearch") -> bool:
        return True

    def is_certain(self, search: "ModelSearch") -> bool:
        return True


class FeedbackCheck(Check):
    """The jackknife, for a regressor that is not strictly exogenous."""

    name, method = "jackknife", _JACKKNIFE
    cause = (
        "the regressor is not strictly exogenous, either by feedback from earlier errors or by "
        "measurement error"
    )
    meaning = (
        "The jackknife removes the bias of feedback, which is about 1/T. That of measurement error "
        "stays, and needs an instrument (Griliches and Hausman 1986)."
    )

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        signs = search.signs
        if not _has_order_bias(model) or signs.feedback is None:
            return False
        return signs.feedback.pvalue <= signs.alpha

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        if search.signs.errors_persist:
            raise DataError("It needs errors without a unit root.")
        return model.with_jackknife()

    def bears(self, search: "ModelSearch") -> bool:
        return search.signs.rejects(search.signs.feedback)

    def has_sign(self, search: "ModelSearch") -> bool:
        return search.signs.has_feedback

    def removes_bias(self, search: "ModelSearch") -> bool:
        return search.signs.has_feedback

    def distrust(self, search: "ModelSearch") -> str:
        if not search.has_taken(self):
            return ""
        return _too_short(search.best.model, "feedback or measurement error,")

    def notes(self, search: "ModelSearch") -> list[str]:
        if not search.signs.rejects(search.signs.feedback):
            return []
        text = (
            "Later values of the regressor go with today's error. The cause may be feedback, or "
            "measurement error in the regressor, whose bias no check here removes."
        )
        return [caution("not-strictly-exogenous", text)]


class DifferencesCheck(TimingCheck):
    """First differences, with the lags that give the lasting effect."""

    name, method = "differences", "in first differences with lags"
    cause = "the errors may have a unit root, and the levels drift together for other reasons"
    meaning = (
        "With the lags that are added, the slope of a first difference is its lasting effect, as "
        "far as that arrives within them."
    )

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        """For a policy they are the change around adoption, which a slow pre-trend hardly moves.
        So there they run whenever they are not much noisier than levels."""
        signs = search.signs
        if not can_build_on(model):
            return False
        if model.policy is None or signs.errors_persist or model.panel.shape[1] < 3:
            return signs.errors_persist
        return series.favours_differences(signs.model.model.panel, signs.errors)

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        if not search.signs.errors_persist:
            return "the errors have no unit root, and differences miss an effect that comes slowly"
        return super().objection(trial, search)

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return model.within.in_differences(series.lag_count(model.panel))

    def bears(self, search: "ModelSearch") -> bool:
        return search.signs.errors_persist and not search.own.model.timed

    def notes(self, search: "ModelSearch") -> list[str]:
        own = search.own.model
        if own.timed or own.specification.csa or not search.signs.levels_persist:
            return []
        text = (
            "Your regression is in levels without time effects, and its residuals are close to a "
            "random walk. Unless the series are cointegrated, common trends can make it spurious."
        )
        return [caution("spurious-levels", text)]
