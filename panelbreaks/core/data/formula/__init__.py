"""Read a patsy formula, with panel-aware ``L`` and ``D``, on every row of a frame.

statsmodels' own formula machinery is bypassed: it differs between versions and engines, and
it drops rows before a lag could see them.
"""

from panelbreaks.core.data.formula.design import Design, design_columns
from panelbreaks.core.data.formula.evaluate import Evaluator
from panelbreaks.core.data.formula.memory import Memory
from panelbreaks.core.data.formula.spelling import Column, quoted
from panelbreaks.core.data.formula.syntax import Formula, parse
from panelbreaks.core.data.formula.variables import Variable, as_variable

__all__ = [
    "Column",
    "Design",
    "Evaluator",
    "Formula",
    "Memory",
    "Variable",
    "as_variable",
    "design_columns",
    "parse",
    "quoted",
]
