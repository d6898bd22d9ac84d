"""The options and steps of `PanelQuantiles`."""

from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.covariance import estimate_covariance
from panelbreaks.core.covariance.kinds import CovType
from panelbreaks.core.errors import DataError, OptionError, counted, listing
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.distributions.supf import FixedF
from panelbreaks.quantiles.bootstrap import SCHEMES, ScaleResampler
from panelbreaks.quantiles.moments import LocationScale
from panelbreaks.quantiles.results import PanelQuantilesResults

#: With a larger share of the fitted scales at zero or below, the linear scale is in doubt.
_MANY_NONPOSITIVE = 0.02
#: A quantile with fewer rows than this beyond it is an extreme, not an estimate.
_FEWEST_BEYOND = 10
#: An outcome with no more values than this is not treated as continuous.
_FEW_VALUES = 10
#: Degrees of freedom at which the F law is the chi-square's.
_MOST_DF = 1e9


class PanelQuantiles(RegressionModel):
    """Slopes at low and high quantiles of the outcome (Machado and Santos Silva 2019).

    The regressors and the effects move the outcome's location and its scale, both linearly.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway", "time", "none"}
        The effects in the location and in the scale.
    fixed : list of str, optional
        Terms that do not move the scale, and so have one slope at all quantiles.
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.

    References
    ----------
    Machado, J. A. F. and Santos Silva, J. M. C. (2019). Quantiles via moments. Journal of
    Econometrics 213.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.PanelQuantiles.from_formula(
    ...     "D(np.log(rgdpna)) ~ D(np.log(rkna))",
    ...     pb.datasets.load_growth(), entity="isocode", time="year",
    ... ).fit(rng=0)
    >>> res.params_by_quantile.shape
    (5, 1)
    """

    allowed_effects = ("entity", "twoway", "time", "none")
    fits_its_panel = False

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        panel = self._specify(endog, exog, entity, time, missing, Specification(effects, **shared))
        self._require_regressors(panel)
        if len(self.varying) == self._has_constant:
            raise OptionError("fixed names every regressor, which leaves no slope that can differ.")
        if (
            self.effects == "none"
            and not self.absorb
            and self._regressor_names[0]
            in (
                *self.fixed,
                *panel.names,
            )
        ):
            raise OptionError(
                "The scale needs a constant: keep the intercept, outside fixed, or add effects."
            )
        panel.require("PanelQuantiles", entities=2, periods=3)
        self.attach(self._trimmed(panel, self.n_entity_terms + 1, "PanelQuantiles"))

    def grid_terms(self) -> Terms:
        varying = [self._regressor_names.index(term) for term in self.varying]
        return replace(super().grid_terms(), varying=varying)

    def fit(
        self,
        quantiles: Any = (0.1, 0.25, 0.5, 0.75, 0.9),
        *,
        correct_bias: bool = False,
        cov_type: CovType = "auto",
        bandwidth: int | None = None,
        bootstrap: Literal["auto", "panel-sieve", "entity"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | Literal["auto"] = "auto",
    ) -> PanelQuantilesResults:
        """Estimate the slopes, and test that they are the same at all quantiles.

        Parameters
        ----------
        quantiles : float or list of float
            Between 0 and 1. The test does not depend on them.
        correct_bias : bool
            Undo the bias of order 1/T by which entity effects pull the slopes at different
            quantiles together. Without it the estimates are the paper's, and "auto" errors allow
            for that bias.
        cov_type : str
            For the slopes' errors: "auto", "cluster" (the paper's), "HC", "HAC", "cluster-time",
            "twoway" or "driscoll-kraay". The test always has "auto".
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay".
        bootstrap : {"auto", "panel-sieve", "entity", None}
            For the test. "auto" is "entity" below 12 periods, else "panel-sieve".
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        PanelQuantilesResults
        """
        engine = Engine(reps, rng, n_jobs, progress)
        levels, correct_bias = _levels(quantiles), options.flag("correct_bias", correct_bias)
        plan = Plan.of(self.panel, options.choice("bootstrap", bootstrap, SCHEMES))
        fit = LocationScale(self.regression(), len(self.varying), levels)

        tested = np.eye(fit.k)[int(self._has_constant) :]
        covariance = estimate_covariance(fit.scale_linear).transformed(tested)
        root = inverse_root(covariance.matrix) @ tested
        if (
            np.allclose(fit.sizes, fit.fitted_scale, rtol=1e-9, atol=0)
            or not root.any(axis=1).all()
        ):
            raise DataError(
                f"The sample is too small to show how {listing(self.varying)} move the scale of "
                f"{self.panel.outcome}. Drop terms, or list some in fixed."
            )
        factor, df = covariance.joint_law()
        law = FixedF(len(tested), int(min(df, _MOST_DF)), len(tested) / factor)
        drawn, notes = None, self._notes(fit)
        if plan.scheme is not None:
            resampler = ScaleResampler(plan, engine, fit, root)
            drawn, notes = resampler.run(), notes + resampler.notes()
            del resampler
        statistic = float(np.square(root @ fit.scale_slopes).sum())
        return PanelQuantilesResults(
            self, fit, statistic, law, drawn, notes, correct_bias, (cov_type, bandwidth)
        )

    def _notes(self, fit: LocationScale) -> list[str]:
        panel, count, notes = self.panel, fit.n_nonpositive, list[str]()
        found = f"The fitted scale is not positive in {counted(count, 'row')} of {panel.nobs:,}"
        if count > _MANY_NONPOSITIVE * panel.nobs:
            text = (
                f"{found}, where the fitted quantiles cross. A scale that is linear in the "
                "regressors does not suit these data: transform the outcome or skewed regressors."
            )
            notes.append(caution("many-nonpositive-scales", text, rows=count))
        elif count:
            notes.append(note("nonpositive-scales", f"{found}.", rows=count))
        beyond = np.minimum(fit.levels, 1 - fit.levels) * panel.nobs
        if len(extreme := fit.levels[beyond < _FEWEST_BEYOND]):
            text = (
                f"Fewer than {_FEWEST_BEYOND} rows lie beyond the quantile {listing(extreme)}, so "
                "the slopes and errors there are unreliable."
            )
            notes.append(caution("extreme-quantile", text, quantiles=extreme.tolist()))
        if (values := len(np.unique(panel.y[panel.mask]))) <= _FEW_VALUES:
            text = (
                f"{panel.outcome} takes only {values} values, so its quantiles move in steps, "
                "which a model of location and scale cannot describe."
            )
            notes.append(caution("discrete-outcome", text, values=values))
        if fit.regression.lags and self.n_entity_terms:
            text = (
                "With a lagged outcome and entity effects, the slopes at every quantile have a "
                "bias of order 1/T (Nickell 1981), which the intervals do not allow for."
            )
            notes.append(caution("quantiles-with-lagged-outcome", text))
        return notes


def _levels(quantiles: Any) -> FloatArray:
    """The option, in rising order."""
    levels = [
        options.number("Each of quantiles", each, 0, 1) for each in options.as_list(quantiles)
    ]
    if not levels or len(np.unique(np.round(levels, 7))) < len(levels):
        raise OptionError(f"quantiles must hold one or more different numbers; got {quantiles!r}.")
    return np.sort(np.round(levels, 12))
