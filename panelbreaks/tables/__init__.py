"""A paper's tables: descriptives, tests side by side, and coefficients side by side."""

from panelbreaks.tables.descriptives import describe
from panelbreaks.tables.regressions import regression_table
from panelbreaks.tables.tests import summary_table

__all__ = ["describe", "regression_table", "summary_table"]
