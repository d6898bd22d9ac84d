"""Bootstrap draws of the period scores, Hidalgo and Schafgans (2017), section 4.

Unless a lagged outcome is regenerated the design is fixed, so after one pass over the panel a
replication is free of N.
"""

from functools import cached_property, partial

import numpy as np

from panelbreaks.breaks.statistic import BreakStatistic
from panelbreaks.core import options
from panelbreaks.core.algebra.effects import Effects, fits_exactly, period_scores
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.algebra.shifts import SlopeShifts
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.errors import DataError
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.inference.nullmodel import NullModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.resampling import Sieve, check_table_size
from panelbreaks.core.inference.shortcut import Ingredients, statistics
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Regression

SCHEMES = ["auto", "panel-sieve", "entity", "efron", "wild", "sieve", None]


class ScoreResampler(Resampler):
    """Draws the period scores of a ``regression`` whose null residuals are ``resid``.

    ``date`` is the grid column where the sample's path peaks.
    """

    #: As in `BreakStatistic.path`.
    cov: FloatArray | None = None

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        statistic: BreakStatistic,
        regression: Regression,
        resid: FloatArray,
        date: int,
    ) -> None:
        super().__init__(plan, engine)
        self.statistic, self.regression, self.resid = statistic, regression, resid
        self.effects, self.x = regression.effects, regression.net_x
        clean, some = self._clean_resid(date)
        if plan.modelled:
            self._model_errors(regression, (clean, some.basis))
        else:
            self.serial = plan.fit(clean, some.mask, some.basis)

    def _clean_resid(self, date: int) -> tuple[FloatArray, Effects]:
        """Residuals that a true break does not contaminate, and their effects.

        The slopes may shift at the estimated date and, where N can afford it, at up to five
        evenly spaced dates, which soak up further breaks.
        """
        some = self.plan.entities()
        x, y = self.regression.x[:, some], self.regression.y[some]
        varying = self.statistic.varying
        x, fixed = (x, None) if len(varying) == len(x) else (x[varying], np.delete(x, varying, 0))
        n, periods = y.shape
        spans = min(6, periods // 4, n // (4 * len(x)))
        cuts = np.unique([date + 1, *(np.arange(1, spans) * periods // max(spans, 1))]).astype(int)
        effects = self.effects if isinstance(some, slice) else self.effects.among(some)
        shifts = SlopeShifts(effects, x, fixed, cuts)
        return shifts.resid(shifts.null_resid(y), np.arange(len(cuts))), effects

    def notes(self, *, robust: bool = False) -> list[str]:
        """Cautions about the errors; ``robust`` says that the statistic allows for them."""
        notes = super().notes(robust=robust)
        if self.regression.lags and self.effects.basis.shape[1]:
            notes.append(
                note(
                    "nickell-bias-in-slopes",
                    "With a lagged outcome the slopes have a bias of order 1/T. The default "
                    "bootstrap allows for it in the test.",
                )
            )
        return notes

    def _ingredients(self) -> Ingredients:
        regenerated = partial(regenerated_scores, self.x, self.effects)
        return Ingredients(
            self._period_scores, regenerated, partial(_reduced, self.statistic, self.cov)
        )

    @cached_property
    def _period_scores(self) -> PeriodScores:
        return PeriodScores(self.x, self.effects)

    @cached_property
    def _named_scores(self) -> Draw:
        """Draws of the period scores by one scheme alone."""
        x, resid, mask = self.x, self.resid, self.effects.mask
        if self.plan.modelled:
            return self._ingredients().draws(
                self.plan.null_models(self.model)[0], self.model.lags, self.engine
            )
        if self.plan.scheme == "sieve":
            return NullModel(Sieve(resid, mask, self.serial.partial)).linear(
                self._period_scores, self.engine
            )
        if self.plan.scheme == "wild":
            return partial(_reweight, period_scores(x, self.regression.centred(resid)))
        deviations = self.statistic.period_slopes(period_scores(x, resid)[None])[0]
        period_resid = resid - einsum("knt,tk->nt", x, deviations)
        if fits_exactly(1e4 * resid, period_resid):
            raise DataError(
                f"The Efron bootstrap needs at least {len(x) + 2} entities in a period, or the "
                "period-by-period residuals are zero. Use bootstrap='auto'."
            )
        return efron_scores(x, self.regression.centred(period_resid), mask)

    def slope_covariance(self) -> FloatArray:
        """The covariance of the bootstrap's fixed-effects estimates."""
        options.whole_number("reps with variance='bootstrap'", self.engine.reps, len(self.x) + 2)
        slopes = self.engine.run(
            partial(statistics, self._named_scores, self.statistic.slopes), self.x[:, 0].size
        )
        return np.atleast_2d(np.cov(slopes.T, ddof=0))

    def _cells(self) -> int:
        return 4 * self.x[:, 0].size

    def _named(self) -> tuple[Draw, int]:
        draw = partial(statistics, self._named_scores, partial(_reduced, self.statistic, self.cov))
        return draw, self._cells()


def regenerated_scores(
    x: FloatArray, effects: Effects, lags: Lags, errors: FloatArray
) -> FloatArray:
    """Period scores (reps, T, k) of the null regression, refitted on regenerated lags."""
    resid, _, changes = lags.refit(errors, effects, x)
    return lags.period_scores(x, np.eye(len(x)), changes, resid)


def efron_scores(x: FloatArray, period_resid: FloatArray, mask: BoolArray) -> Draw:
    """Steps 1-3: draw whole periods of the period-by-period residuals, with replacement."""
    k, _, periods = x.shape
    check_table_size(periods, periods * k)
    table = np.moveaxis(x.swapaxes(1, 2) @ period_resid, 0, 2)
    if not mask.all():
        # Only entities in both periods contribute; restore the variance of a full period.
        present = mask.astype(float)
        shared = present.T @ present
        table *= np.sqrt(divide(np.diag(shared)[:, None], shared))[..., None]
    return partial(_resample, np.ascontiguousarray(table))


def _resample(table: FloatArray, rng: np.random.Generator, count: int) -> FloatArray:
    periods = len(table)
    return table[np.arange(periods), rng.integers(0, periods, (count, periods))]


def _reweight(scores: FloatArray, rng: np.random.Generator, count: int) -> FloatArray:
    """Steps 1'-3': scale each period's fixed-effects residuals by one normal weight."""
    return rng.standard_normal((count, len(scores), 1)) * scores


def _reduced(statistic: BreakStatistic, cov: FloatArray | None, scores: FloatArray) -> FloatArray:
    return statistic.reduce(statistic.path(scores, cov))
