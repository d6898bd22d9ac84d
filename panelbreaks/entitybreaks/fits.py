"""Each entity's own regression, without a break and with the best one."""

import numpy as np

from panelbreaks.core.algebra.estimators import EntityFits
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Regression
from panelbreaks.entitybreaks.statistic import Splits, SplitsWithLevel, candidate_dates


class OwnFits:
    """The entities' own slopes on the columns ``varying``, jointly with all that they share.

    Attributes
    ----------
    null : Regression
        The model without a break, in which those columns are among each entity's own terms.
    resid : (N, T)
    slopes : (N, all columns)
        The slopes in that model. The other columns have one for all entities.
    statistics, dates, restrictions : (N,)
        Sup-F; the grid column of the least-squares break in the slopes and the constant; and how
        many slopes can break where F peaks.
    tested : (N,)
        False where no slope can break, or where no error is left.
    """

    def __init__(self, regression: Regression, varying: list[int], trim: float) -> None:
        panel, self.varying = regression.panel, varying
        controls = [j for j in range(len(regression.x)) if j not in varying]
        self.null = regression.changed(own=varying, controls=controls)
        fits = regression.changed(controls=controls).entity_fits()
        self._own_terms, self._outcome = fits.effects, fits.outcome(regression.y)
        self.slopes = np.zeros((panel.shape[0], len(regression.x)))
        self.slopes[:, varying] = own = fits.slopes(self._outcome)
        if controls:
            self.slopes[:, controls] = np.tensordot(fits.joint.control_weights(), regression.y, 2)
        self.resid = fits.resid(self._outcome, own)
        regression.check_residuals(self.resid)

        candidates = candidate_dates(panel.mask, panel.x[varying], trim)
        self.splits = Splits(fits.effects.basis, fits.x, candidates, panel.mask.sum(axis=1))
        peaks = [self._peaks(rows) for rows in self.splits.parts()]
        self.statistics, self.dates, self.restrictions = map(
            np.concatenate, zip(*peaks, strict=True)
        )
        floor = 1e-26 * einsum("nt,nt->n", regression.y, regression.y)
        floor += regression.noise([panel.outcome])[0]
        self.tested = (self.restrictions > 0) & (einsum("nt,nt->n", self.resid, self.resid) > floor)
        if not self.tested.any():
            raise DataError(
                f"No entity's slope of {listing(np.array(panel.names)[varying])} can be compared "
                f"over time: it must vary on both sides of a date that leaves {trim:.0%} of the "
                "entity's periods at each end. Lower trim, or test other terms."
            )

    def _peaks(self, rows: slice) -> tuple[FloatArray, IntArray, IntArray]:
        splits, resid = self.splits.of(rows), self.resid[rows, :, None]
        path = splits.paths(resid)[0]
        at_peak = _first_peak(path), np.arange(path.shape[1])
        # A slope that turns about any point but the mean moves the level too, which dates it.
        dates = _first_peak(
            SplitsWithLevel.like(splits).paths(resid)[0] * (splits.restrictions > 0)
        )
        return path[at_peak], dates, splits.restrictions[at_peak]

    def regimes(self) -> tuple[FloatArray, FloatArray]:
        """The slopes (N, k) up to each entity's date, and after it; NaN if not identified.

        The constant breaks too, unless a slope, such as a law's, cannot be told from it.
        """
        x, dates = self.splits.x.swapaxes(0, 1), self.dates
        breaks = self.splits.candidates[np.arange(len(dates)), :, dates]
        found = []
        for rows in self.splits.parts():
            own, step = self._own_terms.among(rows), np.arange(x.shape[2]) > dates[rows, None]
            later = step & breaks[rows].T[..., None]
            columns = np.concatenate([x[:, rows] * ~later, x[:, rows] * later, [step * own.scale]])
            plain, free = (EntityFits(own, each) for each in (columns[:-1], columns))
            slopes = plain.slopes(self._outcome[rows])
            separable = (free.identified[:, :-1] == plain.identified).all(axis=1)
            slopes[separable] = free.slopes(self._outcome[rows])[separable, :-1]
            found.append(np.where(plain.identified, slopes, np.nan))
        before, after = np.hsplit(np.where(self.tested[:, None], np.vstack(found), np.nan), 2)
        return before, np.where(breaks, after, before)

    def notes(self) -> list[str]:
        """Which entities have no statistic."""
        idle = self.null.panel.entities[~self.tested]
        if not len(idle):
            return []
        return [
            note(
                "untested-entities",
                f"There is no statistic for {counted(len(idle), 'entity', 'entities')} whose "
                f"regressors vary too little, or fit exactly: {listing(idle)}. They stay in the "
                "sample.",
            )
        ]


def _first_peak(path: FloatArray) -> IntArray:
    """Where each ``path`` (T, n) peaks. Dates that make one model tie, whatever rounding says."""
    return (path >= path.max(axis=0) * (1 - 1e-9)).argmax(axis=0)
