"""What a bootstrap did."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BootstrapInfo:
    """How a result's bootstrap was run, besides its scheme and its seed.

    Attributes
    ----------
    reason : str
        Why this scheme, and what it took the errors to be, in the words of the summary.
    regenerates_lags : bool
        Whether a lagged outcome is rebuilt from the drawn errors.
    full_reps : int or None
        In how many replications that is done, if not in all.
    swaps_residuals : bool
        Whether the entities' own residuals are swapped among them.
    outliers_kept : int
        How many outliers every replication keeps in place.
    """

    reason: str = ""
    regenerates_lags: bool = False
    full_reps: int | None = None
    swaps_residuals: bool = False
    outliers_kept: int = 0
