"""The bias-corrected method of moments (Breitung, Kripfganz and Hayakawa 2022).

Removing an entity's own terms, with projection P, ties its lagged outcome to its errors: their
product has the mean ``-tr(P G) sigma_i^2``, where G holds the lag's responses to earlier errors.
Adding that back to the normal equations leaves moments whose mean is zero for any T. The trace
is taken on each entity's own calendar, so it covers gaps, trends, averages and any lags.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.errors import DataError, OptionError, PanelError, listing, warn
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.regression import Estimate, Regression

#: An absorbed effect may tie this many outcomes to their lags, for each that entity effects tie.
_MOST_UNCORRECTED = 0.1
#: The periods' variances count as unequal beyond this many times the dispersion of chance.
_VARIANCE_MARGIN = 2.0
#: The step of numerical derivatives, in standard deviations of the error over those of the lag.
_STEP = 1e-5
#: Short first steps keep the search from passing the nearest root.
_SEARCH = {"xtol": 1e-12, "ftol": 1e-10, "gtol": None, "x_scale": 0.1}


def fit_bias_corrected(regression: Regression, names: Sequence[str]) -> Estimate:
    """Pooled slopes beside a lagged outcome, consistent for a fixed number of periods."""
    _check(regression)
    plain = regression.fit(names)
    moments = _Moments(regression, plain)
    point, solved = moments.solve()
    params = plain.params + moments.directions @ point
    resid = plain.resid - np.tensordot(point, moments.lags, 1)
    notes: list[str] = []
    if not solved:
        message = (
            "The corrected moments have no root, as happens in some samples when the outcome is "
            "close to a unit root. These estimates are the closest point, and their intervals "
            "are rough."
        )
        notes.append(warn(caution("moments-without-root", message)))

    def linear() -> Linear:
        weights, bias = moments.influence(point, resid)
        net = regression.net_x
        mixing = np.linalg.inv(np.tensordot(weights, net, ((1, 2), (1, 2))))
        found = regression.linear(weights, np.tensordot(mixing.T, net, 1), resid)
        return replace(found, bias=bias)

    return Estimate(params, resid, plain.within, plain.df, linear, None, notes)


def can_correct(regression: Regression) -> bool:
    """Whether `fit_bias_corrected` applies to a regression."""
    try:
        _check(regression)
    except PanelError:
        return False
    return not regression.panel.endogenous


def _check(regression: Regression) -> None:
    panel = regression.panel
    if entangled := lag_structure(panel).entangled:
        raise DataError(
            f"{listing(panel.names[j] for j in entangled)} holds an earlier outcome but is not a "
            "lag of it, so its bias has no formula. Use fit(jackknife=True)."
        )
    if not regression.lags:
        raise OptionError(
            f"'bias-corrected' removes the bias of a lagged outcome, but no regressor was found to "
            f"be a lag of {panel.outcome}. Write the lag with L(). For a regressor that is "
            "only predetermined, use fit(jackknife=True)."
        )
    if not regression.terms.entity:
        raise OptionError(
            "'bias-corrected' removes the bias that entity effects cause, and the model has none. "
            "Use fit(), or add them."
        )
    mask = regression.mask
    for factor in regression.factors:
        codes = factor.on_grid(panel.rows)[0]
        stays = mask[:, 1:] & mask[:, :-1] & (codes[:, 1:] == codes[:, :-1])
        tied = (1 / np.bincount(codes[mask])[codes[:, 1:][stays]]).sum()
        if tied > _MOST_UNCORRECTED * len(mask):
            raise OptionError(
                f"The effects {factor.name} last over several periods of few entities, so they add "
                "a bias of their own, which 'bias-corrected' cannot remove. Use "
                "fit(jackknife=True), or coarser effects."
            )


class _Responses:
    """How the lagged outcomes respond to errors in the shape of each entity's own terms."""

    def __init__(self, regression: Regression) -> None:
        panel, effects = regression.panel, regression.effects
        self._on_calendar, self._lags = panel.on_calendar, list(regression.lags.values())
        basis, scale = effects.basis, effects.scale[:, None]
        #: All arrays are (calendar, N, terms).
        self._errors = np.moveaxis(panel.on_calendar(divide(basis, scale)), 2, 0).copy()
        self._loadings = np.moveaxis(panel.on_calendar(basis * scale), 2, 0).copy()
        self._applies = [each.T[..., None] for each in _where_applied(regression)]
        self._depth = max(len(each) for lag in self._lags for each in (lag.weights, lag.outcome))

    def traces(self, slopes: FloatArray, variances: FloatArray | None = None) -> FloatArray:
        """``tr(P G)`` (lags, N) at the lags' slopes, with relative error ``variances`` (T,)."""
        errors = self._errors
        if variances is not None:
            errors = errors * self._on_calendar(variances)[:, None, None]
        path = np.zeros((self._depth + len(errors), *errors.shape[1:]))
        traces, outcome = np.zeros((len(slopes), errors.shape[1])), self._lags[0].outcome
        for t, now in enumerate(range(self._depth, len(path))):
            path[now] = errors[t] - _earlier(outcome, path, now)
            for j, lag in enumerate(self._lags):
                column = self._applies[j][t] * _earlier(lag.weights, path, now)
                traces[j] += einsum("nm,nm->n", self._loadings[t], column)
                path[now] += slopes[j] * column
        return traces


def _earlier(weights: Sequence[float], path: FloatArray, now: int) -> FloatArray | float:
    """The sum of a path's values before ``now``, with ``weights`` for the lags 0, 1, ..."""
    return sum(weight * path[now - lag] for lag, weight in enumerate(weights) if lag and weight)


def _where_applied(regression: Regression) -> FloatArray:
    """Where (lags, N or 1, calendar) each lag's slope holds; a gap keeps the last one."""
    panel, terms = regression.panel, regression.terms
    seen, count = panel.on_calendar(regression.mask), len(regression.regressors)
    if terms.groups is None:
        places = np.searchsorted(panel.positions, np.arange(seen.shape[1]), side="right") - 1
        part = terms.regime(places)[None]
    else:
        last = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[1]), 0), axis=1)
        part = np.take_along_axis(panel.on_calendar(terms.groups), last, axis=1)
    return terms.split(np.ones((count, *part.shape)), part)[list(regression.lags)]


class _Moments:
    """The lags' corrected moments, with the other slopes concentrated out.

    A point is a distance from least squares, in coordinates where the net ``lags`` are orthogonal
    and each has the residuals' length. ``directions`` (p, lags) turn it into a change of params.
    """

    def __init__(self, regression: Regression, plain: Estimate) -> None:
        self._net, self._places = regression.net_x, list(regression.lags)
        self._mask, self._basis = regression.mask, regression.effects.basis
        self._responses, self._start = _Responses(regression), plain.params[self._places]
        self._total = float(np.vdot(plain.resid, plain.resid))
        root = inverse_root(pooled_gram(self._net))
        bread = (root.T @ root)[:, self._places]
        self.directions = bread @ inverse_root(bread[self._places]).T * np.sqrt(self._total)
        self.lags = np.tensordot(self.directions.T, self._net, 1)
        columns = np.concatenate([plain.resid[None], -self.lags]).swapaxes(0, 1)
        self._per_df = divide(1.0, self._mask.sum(axis=1) - regression.effects.entity_rank)
        self._grams = columns @ columns.swapaxes(1, 2) * self._per_df[:, None, None]

    def _traces(self, point: FloatArray, variances: FloatArray | None = None) -> FloatArray:
        """Each entity's correction (lags, N) for a unit of its variance, in these coordinates."""
        to_slopes = self.directions[self._places]
        return to_slopes.T @ self._responses.traces(self._start + to_slopes @ point, variances)

    def _variances(self, point: FloatArray) -> FloatArray:
        return self._grams @ np.r_[1, point] @ np.r_[1, point]

    def __call__(self, point: FloatArray) -> FloatArray:
        return self._traces(point) @ self._variances(point) / self._total - point

    def _slope(self, point: FloatArray) -> FloatArray:
        """Minus the moments' derivative."""
        steps = _STEP * np.eye(len(point))
        return np.array([self(point - h) - self(point + h) for h in steps]).T / (2 * _STEP)

    def solve(self) -> tuple[FloatArray, bool]:
        """The root that is nearest to least squares, or else the closest point; and which it is."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = optimize.least_squares(
                self, np.zeros(len(self._places)), lambda at: -self._slope(at), **_SEARCH
            )
        return found.x, bool(np.abs(found.fun).max() < 1e-7)

    def influence(self, point: FloatArray, resid: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights (p, N, T) whose products with ``resid`` are each entity's influence; and how
        far (p,) the estimate would move if the errors' variance had its own level in each period.
        """
        traces, variances = self._traces(point), self._variances(point)
        # What least squares makes of an error, while the lags' slopes stay as they are.
        others = pooled_weights(self._net)
        others -= np.tensordot(self.directions, self.lags, 1) / self._total
        through_variances = (traces * self._per_df) @ einsum("pnt,nt->np", self._net, resid)
        moments = self.lags + (traces * self._per_df)[..., None] * resid
        moments = (moments - 2 * np.tensordot(through_variances, others, 1)) / self._total
        scores = einsum("qnt,nt->qn", moments, resid)
        gain = self.directions @ np.linalg.inv(self._steep_enough(point, scores))
        uneven = self._traces(point, self._period_variances(resid, variances)) - traces
        return others + np.tensordot(gain, moments, 1), gain @ uneven @ variances / self._total

    def _steep_enough(self, point: FloatArray, scores: FloatArray) -> FloatArray:
        """The `_slope`, at least as steep as the chord over a 95% interval from a double root.

        Near a double root the slope vanishes, but the curvature still holds the estimate.
        """
        left, sizes, right = np.linalg.svd(self._slope(point))
        step = 100 * _STEP * right[-1]
        bend = left[:, -1] @ (self(point + step) + self(point - step) - 2 * self(point))
        noise = np.linalg.norm(left[:, -1] @ (scores - scores.mean(axis=1, keepdims=True)))
        chord = np.sqrt(1.96 * noise * abs(bend) / (step @ step) / 2)
        return (left * sizes.clip(chord)) @ right

    def _period_variances(self, resid: FloatArray, variances: FloatArray) -> FloatArray:
        """The errors' relative variance (T,) in each period, shrunk to one by its own noise.

        A squared residual holds ``(1 - 2h)`` of its own period's, and ``h`` of the mean.
        """
        leverage = einsum("nmt,nmt->nt", self._basis, self._basis)
        gaps = np.square(resid) - variances[:, None] * (self._mask - leverage)
        excess = gaps.sum(axis=0)
        evidence = divide(np.square(excess), np.square(gaps).sum(axis=0)).mean()
        shrunk = excess * max(1 - _VARIANCE_MARGIN / max(evidence, 1.0), 0.0)
        return 1 + divide(shrunk, variances @ (self._mask - 2 * leverage).clip(0))
