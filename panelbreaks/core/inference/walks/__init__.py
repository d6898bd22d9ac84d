"""The null model of the tests for unit roots and cointegration."""

from panelbreaks.core.inference.walks.bootstrap import WalkBootstrap, walk_bootstrap
from panelbreaks.core.inference.walks.cycle import LEAST_WALK_SHARE
from panelbreaks.core.inference.walks.draws import Statistic, observed_terms
from panelbreaks.core.inference.walks.nullmodel import Walks, walk_nulls
from panelbreaks.core.inference.walks.responses import has_feedback, shrink
from panelbreaks.core.inference.walks.steps import mean_level, spread_steps

__all__ = [
    "LEAST_WALK_SHARE",
    "Statistic",
    "WalkBootstrap",
    "Walks",
    "has_feedback",
    "mean_level",
    "observed_terms",
    "shrink",
    "spread_steps",
    "walk_bootstrap",
    "walk_nulls",
]
