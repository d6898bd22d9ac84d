"""Read a regression that statsmodels, linearmodels or pyfixest fitted, by its values.

The names of a fit's columns are labels. Only the formula that its user typed is ever evaluated.
"""

from panelbreaks.core.data.fitted.matching import check_same_keys, find_own_rows, key_names
from panelbreaks.core.data.fitted.reader import Fitted, read_fitted
from panelbreaks.core.data.fitted.record import ReportedSlopes, TypedTerm
from panelbreaks.core.data.fitted.refusals import known_layout
from panelbreaks.core.data.fitted.spellings import FrameReader, proportional, respelled, same_column
from panelbreaks.core.data.fitted.typed import as_factor, terms_of_fit

__all__ = [
    "Fitted",
    "FrameReader",
    "ReportedSlopes",
    "TypedTerm",
    "as_factor",
    "check_same_keys",
    "find_own_rows",
    "key_names",
    "known_layout",
    "proportional",
    "read_fitted",
    "respelled",
    "same_column",
    "terms_of_fit",
]
