"""What a fit of another package holds, in one form for all of them."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.auxiliary import Weights


@dataclass(frozen=True)
class Crossing:
    """A division of a fit's rows into groups, for effects or for clusters.

    Attributes
    ----------
    names : tuple
        The columns that are crossed, such as ``("region", "year")``; empty if none is known.
    codes : (rows,)
        Each row's group, numbered from zero.
    """

    names: tuple[Hashable, ...]
    codes: IntArray

    @classmethod
    def of(cls, names: Iterable[Hashable], *labels: Any) -> "Crossing":
        """The groups of rows that agree in each of ``labels``."""
        codes = np.zeros(len(labels[0]), dtype=np.intp)
        for each in labels:
            own, levels = pd.factorize(pd.Series(each), use_na_sentinel=False)
            codes = pd.factorize(codes * len(levels) + own)[0]
        return cls(tuple(name for name in names if name is not None), codes)

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        return "^".join(map(str, self.names)) or f"{self.codes.max() + 1:,} groups"


@dataclass(frozen=True)
class ReportedSlopes:
    """The slopes and standard errors that a fit itself reports.

    Attributes
    ----------
    params : Series
    cov : DataFrame
    kind : str
        The kind of the standard errors, such as "clustered by state".
    df : float
        The degrees of freedom of the fit's own intervals; infinite if they are normal.
    """

    params: pd.Series
    cov: pd.DataFrame
    kind: str
    df: float

    @classmethod
    def of(cls, names: list[str], params: Any, cov: Any, kind: str, df: float) -> "ReportedSlopes":
        """From arrays in the order of ``names``."""
        table = np.asarray(cov, dtype=float).reshape(len(names), len(names))
        return cls(pd.Series(flat(params), names), pd.DataFrame(table, names, names), kind, df)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. Two-way clusters can give a negative variance, and then NaN."""
        variances = pd.Series(np.diag(self.cov), self.params.index)
        return variances.where(variances >= 0) ** 0.5


@dataclass(frozen=True)
class TypedTerm:
    """A term that the user typed, with its factors in our formula language.

    ``columns`` names the fit's columns that it made, and ``categorical`` says whether every
    factor is a category.
    """

    factors: tuple[str, ...]
    columns: tuple[str, ...] = ()
    categorical: bool = False

    @property
    def code(self) -> str:
        """The term as a formula spells it."""
        return ":".join(self.factors)


@dataclass
class PeerFit:
    """A fit's own values, row by row.

    Attributes
    ----------
    resid : (rows,)
        Not multiplied by any weight. Those of a generalised linear model are its working
        residuals, and ``weights`` are then its working weights.
    labels : Index or None
        The rows' labels in the frame that was fitted, if the fit kept them.
    places, n_given : (rows,) or None, int
        Their row numbers in that frame, and its length.
    frame : DataFrame or None
        That frame as it is now, which need not be as it was; or pyfixest's copy of the rows used.
    split : tuple or None
        The column and the value that chose these rows of a larger frame. The value is None for
        all rows that have one.
    typed_outcome, terms
        The formula, if there was one.
    context : mapping
        The user's variables that the fit kept for its formula.
    collinear : dict
        Columns of the formula that the estimator dropped.
    absorbed : list of Crossing
        The groups whose effects the estimator removed.
    absorbed_slopes : list of (Crossing, values)
        Columns on which it gave each group a slope that it does not report.
    obstacle : str
        What makes this other than least squares or 2SLS on its columns, as in "is a GLM fit".
    endogenous, instruments
        The instrumented ones among ``columns``, and the excluded instruments.
    """

    outcome: str
    y: FloatArray
    resid: FloatArray
    columns: dict[str, FloatArray] = field(default_factory=dict)
    labels: pd.Index | None = None
    places: IntArray | None = None
    n_given: int = 0
    frame: pd.DataFrame | None = None
    split: tuple[Hashable, Any] | None = None
    typed_outcome: str | None = None
    terms: list[TypedTerm] = field(default_factory=list)
    context: Mapping[str, Any] = field(default_factory=dict)
    collinear: dict[str, FloatArray] = field(default_factory=dict)
    absorbed: list[Crossing] = field(default_factory=list)
    absorbed_slopes: list[tuple[Crossing, FloatArray]] = field(default_factory=list)
    weights: Weights | None = None
    generalised: bool = False
    clusters: list[Crossing] = field(default_factory=list)
    slopes: ReportedSlopes | None = None
    obstacle: str = ""
    endogenous: tuple[str, ...] = ()
    instruments: dict[str, FloatArray] = field(default_factory=dict)

    @property
    def index(self) -> pd.Index:
        """The rows' labels, or else their numbers."""
        if self.labels is not None:
            return self.labels
        return pd.RangeIndex(len(self.y)) if self.places is None else pd.Index(self.places)


#: The obstacles that have a remedy of their own.
INSTRUMENTS, FREQUENCY_WEIGHTS = "has instruments that cannot be read", "has frequency weights"


def flat(values: Any) -> FloatArray:
    """One column as an array of floats."""
    return np.asarray(values, dtype=float).reshape(-1)


def by_name(names: Iterable[Any], table: Any) -> dict[str, FloatArray]:
    """The columns of a table; a repeated name gets its column's number."""
    columns: dict[str, FloatArray] = {}
    for name, values in zip(map(str, names), np.asarray(table, dtype=float).T, strict=True):
        columns[f"{name} ({len(columns) + 1})" if name in columns else name] = values
    return columns


def row_weights(values: Any, name: Hashable | None = None) -> Weights | None:
    """The weights, or None if they are all alike. Their name may not be a column's."""
    if np.ptp(flat(values)) == 0:
        return None
    return Weights("weights" if name is None else str(name), None, flat(values))


def clusters_in(table: Any) -> list[Crossing]:
    """A clustering for each column of a table. One that leaves every row alone is none."""
    named = isinstance(table, pd.Series | pd.DataFrame)
    found = [
        Crossing.of([name] if named and isinstance(name, str) else [], labels)
        for name, labels in pd.DataFrame(table).items()
    ]
    return [each for each in found if each.codes.max() + 1 < len(each.codes)]
