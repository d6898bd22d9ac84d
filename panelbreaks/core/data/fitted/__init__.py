"""Read a regression that statsmodels, linearmodels or pyfixest fitted, by its values.

The names of a fit's columns are labels. Only the formula that its user typed is ever evaluated.
"""

from panelbreaks.core.data.fitted.matching import check_same_keys
from panelbreaks.core.data.fitted.reader import Fitted, read_fitted
from panelbreaks.core.data.fitted.record import Crossing, ReportedSlopes, RowWeights

__all__ = ["Crossing", "Fitted", "ReportedSlopes", "RowWeights", "check_same_keys", "read_fitted"]
