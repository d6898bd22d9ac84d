"""Where the command's formulas are evaluated: besides the columns, they find ``np`` here."""

from collections.abc import Callable
from typing import Any

import numpy as np  # noqa: F401


def call_with_numpy(_function: Callable[..., Any], /, *_arguments: Any, **_keywords: Any) -> Any:
    """Call a function that takes a formula's other names from its caller.

    The underscores keep a misspelled column from finding a variable of this function.
    """
    return _function(*_arguments, **_keywords)
