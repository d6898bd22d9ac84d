"""What `SmoothChangeTest` requires of its bandwidth and its windows."""

from typing import Any, Literal

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, listing
from panelbreaks.core.records.notes import note
from panelbreaks.smooth.statistic import SmoothStatistic
from panelbreaks.smooth.windows import FEWEST_PERIODS, Kernel, narrowest

_CV_MULTIPLES = (0.5, 0.7, 1.0, 1.4, 2.0, 3.0)


def bandwidths(panel: Panel, given: Any, kernel: Kernel) -> tuple[list[float], list[str]]:
    """The bandwidths to choose from, and a note if the rule of thumb was too narrow."""
    rule, least = panel.nobs**-0.2, narrowest(panel.positions, kernel, FEWEST_PERIODS)
    if isinstance(given, str):
        options.choice("bandwidth, if not a number,", given, ["cv"])
        least = narrowest(panel.positions, kernel, FEWEST_PERIODS + 1)
        return sorted({max(least, min(c * rule, 1.0)) for c in _CV_MULTIPLES}), []
    if given is not None:
        if options.number("bandwidth", given, 0, np.inf) < least - 1e-9:
            raise OptionError(
                f"bandwidth={given} leaves a window with fewer than {FEWEST_PERIODS} periods; "
                f"this sample needs at least {np.ceil(least * 1000) / 1000:g}."
            )
        return [float(given)], []
    remark = note(
        "bandwidth-widened",
        f"The bandwidth was widened from {rule:.3f} to {least:.3f}, so that every window "
        f"holds {FEWEST_PERIODS} periods.",
    )
    return [max(rule, least)], [remark] if rule < least else []


def feedback(given: Any) -> bool | Literal["auto"]:
    """The option ``feedback``, checked."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    options.choice("feedback, if not True or False,", given, ["auto"])
    return "auto"


def scheme(panel: Panel, bootstrap: str | None) -> None:
    """Refuse a bootstrap that would ignore the clusters."""
    if bootstrap == "iid" and panel.clusters is not None:
        raise OptionError(
            "bootstrap='iid' draws single residuals, so it cannot follow cluster. Use "
            "bootstrap='auto', or 'period', which redraws the same residuals by whole periods."
        )


def unidentified(
    panel: Panel, names: list[str], test: SmoothStatistic
) -> tuple[BoolArray, list[str]]:
    """The slopes (T, k) that their windows cannot estimate, and a note on them.

    A law has no slope before anyone adopts it. Such a slope adds nothing to the statistic there.
    """
    lost, k = test.local.lacking, len(names)
    blank = lost[:, :k]
    hopeless = (blank | lost[:, k:-1]).all(axis=0)
    if hopeless.any() or 2 * lost[:, -1].sum() > len(lost):
        terms = listing(np.array(names)[hopeless]) or "time, given the regressors"
        raise DataError(
            f"The coefficients cannot be estimated in the windows around "
            f"{listing(panel.periods[lost.any(axis=1)])}: too few observations, or no separate "
            f"variation in {terms}. Name the term in fixed= if it is a control, drop it if it is "
            "a trend (the model has its own trend), or use a larger bandwidth."
        )
    remark = note(
        "thin-windows",
        f"{listing(np.array(names)[blank.any(axis=0)])} has no separate variation in the "
        f"windows around {listing(panel.periods[blank.any(axis=1)])}, so its slope is NaN there.",
    )
    return blank, [remark] if blank.any() else []
