"""Why a fit is not a regression that can be tested, and what to test in its place."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from panelbreaks.core.data.fitted.record import FREQUENCY_WEIGHTS, INSTRUMENTS, PeerFit
from panelbreaks.core.errors import OptionError


def refusal(fit: PeerFit) -> OptionError:
    """The error for a fit that has an obstacle."""
    remedy = "cd_test takes its residuals."
    if fit.endogenous or fit.obstacle == INSTRUMENTS:
        remedy = (
            "Fit it with linearmodels' IV2SLS, or write the instruments in a formula, as in "
            "'y ~ w | firm + year | x ~ z'."
        )
    elif fit.obstacle == FREQUENCY_WEIGHTS:
        remedy = (
            "They count a row as several observations, whereas a panel has one for each entity "
            "and period. Fit it with analytic weights, which give the same slopes."
        )
    return OptionError(
        f"The models here are for least squares or 2SLS, but this fit {fit.obstacle}. {remedy}"
    )


@contextmanager
def known_layout(result: Any) -> Iterator[None]:
    """Say which attribute is missing, where a release of another package has moved one."""
    try:
        yield
    except AttributeError as error:
        package = type(result).__module__.partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", "")
        raise OptionError(
            f"This {type(result).__name__} of {f'{package} {version}'.strip()} cannot be read: "
            f"{error}. Give the regression to PanelRegression as a formula, with the data."
        ) from error
