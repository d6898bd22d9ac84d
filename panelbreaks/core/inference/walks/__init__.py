"""The null world of the tests for unit roots and cointegration."""

from panelbreaks.core.inference.walks.cycle import LEAST_WALK_SHARE
from panelbreaks.core.inference.walks.draws import Statistic
from panelbreaks.core.inference.walks.steps import spread_steps
from panelbreaks.core.inference.walks.world import Walks, null_worlds

__all__ = ["LEAST_WALK_SHARE", "Statistic", "Walks", "null_worlds", "spread_steps"]
