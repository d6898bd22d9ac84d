"""Where a sample came from, as far as that is known."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.fitted import FrameReader
from panelbreaks.core.data.panel import Panel


@dataclass(frozen=True, eq=False)
class Origin:
    """The frame behind a panel. It holds the user's data and variables, so no result keeps one.

    Attributes
    ----------
    data : pandas or polars frame, or None
    names : mapping
        The user's variables.
    places : (rows,) or None
        The frame's row for each row that the panel was read from; None if they are the same.
    doubt : str
        Why the user's frame may have rows that ``data`` lacks, as a sentence.
    is_selection : bool
        Whether it surely has.
    split : tuple or None
        The column and the value that chose the sample; the value None stands for any.
    """

    data: Any = None
    names: Mapping[str, Any] = field(default_factory=dict)
    places: IntArray | None = None
    doubt: str = ""
    is_selection: bool = False
    split: tuple[Hashable, Any] | None = None

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The data, in pandas."""
        return frames.as_frame(self.data)

    @cached_property
    def reader(self) -> FrameReader:
        """Its columns, and the user's factors on them."""
        return FrameReader(self.frame, self.names)

    @property
    def is_pandas(self) -> bool:
        """Whether code may call the methods of pandas on the data."""
        return self.data is None or isinstance(self.data, pd.DataFrame)

    def rows(self, panel: Panel) -> IntArray:
        """The frame's row for each of the panel's observations, by entity and then by period."""
        rows = panel.rows[panel.mask]
        return rows if self.places is None else np.asarray(self.places[rows])
