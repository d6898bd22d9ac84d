"""What model a result is of. The summary, the tables and ``methods()`` all render this record."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Fact(NamedTuple):
    """An option or a finding of one method.

    ``text`` is for the head of the summary, and ``cell`` for the result's column in a table.
    Either is blank if the fact is not shown there.
    """

    label: str
    text: str
    cell: str = ""


@dataclass(frozen=True)
class ModelDescription:
    """The parts that all models share.

    Attributes
    ----------
    effects : tuple of str, or None
        "entity", "entity by regime" and "time", where present. None if the model has no option
        for its effects, as a unit root test has not.
    absorbed : tuple of str
        Further effects, such as ``"region^year"``.
    trend_degree : int
        The degree of each entity's own trend.
    clusters : dict
        The number of clusters in each way of clustering.
    averages : dict
        The lags of each term's cross-section average.
    averages_use_all_rows : bool
    fixed : tuple of str
        The terms that are held at one slope while the others may differ.
    """

    effects: tuple[str, ...] | None = None
    absorbed: tuple[str, ...] = ()
    trend_degree: int = 0
    weights: str | None = None
    clusters: dict[str, int] = field(default_factory=dict)
    averages: dict[str, int] = field(default_factory=dict)
    averages_use_all_rows: bool = False
    fixed: tuple[str, ...] = ()
