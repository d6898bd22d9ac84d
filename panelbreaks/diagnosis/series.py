"""What kind of series a regression holds."""

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.derived import changes, shifted
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms

#: The t ratio of the mean difference beyond which a series trends, as in `CIPSTest`'s note.
_TRENDING = 4.0


def length(panel: Panel) -> float:
    """The periods that an entity has, on average."""
    return panel.nobs / panel.shape[0]


def lag_count(panel: Panel) -> int:
    """The usual rule for the lags of a series: the cube root of its length."""
    return int(np.cbrt(length(panel)) + 1e-9)


def dummies(panel: Panel) -> BoolArray:
    """The regressors that switch on and off, as a law does: most of their values are 0 or +-1.

    A law that starts in mid-year has one fractional value, and is a dummy all the same.
    """
    plain = [np.count_nonzero((x == 0) | (np.abs(x) == 1)) for x in panel.x]
    return np.array(plain) - (panel.mask.size - panel.nobs) > 0.9 * panel.nobs


def common(panel: Panel) -> BoolArray:
    """The regressors that are the same for all entities, as a national price is."""
    first = panel.x[:, panel.mask.argmax(axis=0), np.arange(panel.shape[1])]
    return ~((panel.x != first[:, None]) & panel.mask).any(axis=(1, 2))


def adoption_dates(panel: Panel, column: int) -> FloatArray | None:
    """The calendar position at which each entity adopts a dummy for good; infinite for never.

    It is None unless the column is such a dummy, and some entities adopt while others have not.
    """
    x = panel.x[column]
    if x.min() < 0 or x.max() > 1 or not dummies(panel)[column]:
        return None
    dates = np.where(x > 0, panel.positions, np.inf).min(axis=1)
    if (panel.mask & (panel.positions >= dates[:, None]) & (x == 0)).any():
        return None
    adopts = np.isfinite(dates) & (panel.mask & (x == 0)).any(axis=1)
    return dates if adopts.any() and dates[adopts].min() < dates.max() else None


def is_staggered(panel: Panel, name: str) -> bool:
    """Whether entities adopt a dummy for good, at more than one date."""
    dates = adoption_dates(panel, panel.names.index(name))
    return dates is not None and len(np.unique(dates[np.isfinite(dates)])) > 1


def exposure(panel: Panel, name: str) -> FloatArray:
    """The periods (N, T) since each entity adopted a dummy; zero until then."""
    dates = adoption_dates(panel, panel.names.index(name))
    assert dates is not None
    return np.asarray((panel.positions - dates[:, None]).clip(0))


def level_of_outcome(panel: Panel) -> tuple[str, FloatArray]:
    """The outcome's level. Beside its lag it is that lag, which every spelling of a model has."""
    levels = [j for j, gain in lag_structure(panel).own.items() if gain]
    return (panel.names[levels[0]], panel.x[levels[0]]) if levels else (panel.outcome, panel.y)


def trends(panel: Panel) -> bool:
    """Whether the outcome's cross-section mean moves steadily one way."""
    steps, known = changes(panel, panel.y)
    steps = divide(steps.sum(axis=0), known.sum(axis=0))[known.any(axis=0)]
    return len(steps) > 2 and abs(steps.mean()) * len(steps) ** 0.5 > _TRENDING * steps.std()


def plainly_reverts(panel: Panel, values: FloatArray) -> bool:
    """Whether a series is too far from a random walk for differences to be worth their cost.

    Within entities a random walk's autocorrelation is 3 / (T + 1) below one (Harris and Tzavalis
    1999); the series must be twice as far. A short panel leaves no room for that, but there
    levels beat differences once the differences' autocorrelation is nearer -1/2 than 0.
    """
    two_way = Regression(panel, Terms(time=True))
    net = panel.unscaled(two_way.effects.remove(panel.scaled(values)))
    steps, known = changes(panel, net)
    earlier = (net - steps) * known
    gap = 6 / (length(panel) + 1)
    if gap < 0.5:
        return bool(-np.vdot(steps, earlier) > gap * np.vdot(earlier, earlier))
    before = shifted(panel, steps, 1) * known
    return bool(np.vdot(steps, before) < -0.25 * np.vdot(before, before))


def wandering(panel: Panel) -> BoolArray:
    """The regressors that may have a unit root: not dummies, nor lags or changes of another."""
    heads = np.isin(np.arange(len(panel.x)), list(lag_structure(panel).families))
    heads &= ~dummies(panel)
    heads[heads] = [not plainly_reverts(panel, x) for x in panel.x[heads]]
    return heads
