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
#: The share of a dummy's rows that have one of its plain values.
_MOSTLY = 0.9
#: CIPS and cointegration need periods, and the fixed-T test entities; this many are enough.
LONG = 20


def length(panel: Panel) -> float:
    """The periods that an entity has, on average."""
    return panel.nobs / panel.shape[0]


def lag_count(panel: Panel) -> int:
    """The usual rule for the lags of a series: the cube root of its length."""
    return int(np.cbrt(length(panel)) + 1e-9)


def dummies(panel: Panel) -> BoolArray:
    """The regressors that switch between two values, as a law does, however they are coded.

    A law that starts in mid-year has a few values between the two, and the change in a dummy has
    one half-way. Both are dummies all the same.
    """
    found = []
    for x in panel.x:
        values = x[panel.mask]
        low, high = values.min(), values.max()
        plain = (values == low) | (values == high) | (values == (low + high) / 2)
        found.append(plain.mean() > _MOSTLY)
    return np.array(found, dtype=bool)


def names_of(panel: Panel, chosen: BoolArray) -> list[str]:
    """The names of some regressors."""
    return [name for name, wanted in zip(panel.names, chosen, strict=True) if wanted]


def common(panel: Panel) -> BoolArray:
    """The regressors that are the same for all entities, as a national price is."""
    first = panel.x[:, panel.mask.argmax(axis=0), np.arange(panel.shape[1])]
    return ~((panel.x != first[:, None]) & panel.mask).any(axis=(1, 2))


def level_of_outcome(panel: Panel) -> tuple[str, FloatArray]:
    """The outcome's level. Beside its lag it is that lag, which every spelling of a model has."""
    levels = [j for j, gain in lag_structure(panel).own.items() if gain]
    return (panel.names[levels[0]], panel.x[levels[0]]) if levels else (panel.outcome, panel.y)


def trends(panel: Panel) -> bool:
    """Whether the outcome's cross-section mean moves steadily one way."""
    steps, known = changes(panel, panel.y)
    steps = divide(steps.sum(axis=0), known.sum(axis=0))[known.any(axis=0)]
    return len(steps) > 2 and abs(steps.mean()) * len(steps) ** 0.5 > _TRENDING * steps.std()


def plainly_reverts(panel: Panel, values: FloatArray, *, time: bool = True) -> bool:
    """Whether a series is too far from a random walk for differences to be worth their cost.

    Within entities a random walk's autocorrelation is 3 / (T + 1) below one (Harris and Tzavalis
    1999); the series must be twice as far. A short panel leaves no room for that, and goes by
    `favours_differences`. With ``time`` the series is first taken net of time effects.
    """
    gap = 6 / (length(panel) + 1)
    if gap >= 0.5:
        return not favours_differences(panel, values, time=time)
    net = _net(panel, values, time)
    steps, known = changes(panel, net)
    earlier = (net - steps) * known
    return bool(-np.vdot(steps, earlier) > gap * np.vdot(earlier, earlier))


def favours_differences(panel: Panel, values: FloatArray, *, time: bool = True) -> bool:
    """Whether the differences' autocorrelation is nearer 0 than -1/2, so that they beat levels."""
    steps, known = changes(panel, _net(panel, values, time))
    before = shifted(panel, steps, 1) * known
    return bool(np.vdot(steps, before) >= -0.25 * np.vdot(before, before))


def _net(panel: Panel, values: FloatArray, time: bool) -> FloatArray:
    effects = Regression(panel, Terms(time=time)).effects
    return panel.unscaled(effects.remove(panel.scaled(values)))


def persistent(panel: Panel) -> BoolArray:
    """The regressors that may have a unit root: not dummies, nor lags or changes of another."""
    heads = np.isin(np.arange(len(panel.x)), list(lag_structure(panel).families))
    heads &= ~dummies(panel)
    heads[heads] = [not plainly_reverts(panel, x) for x in panel.x[heads]]
    return heads
