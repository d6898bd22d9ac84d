"""What every robustness check is, and what running one gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.diagnosis.candidate import Candidate, described
from panelbreaks.diagnosis.estimates import (
    SampleUnits,
    Slope,
    paired_noise,
    shift_pvalue,
    slopes_of,
)
from panelbreaks.regression.results import PanelRegressionResults

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: A correction costs little precision if it widens no interval by more than this.
CHEAP = 1.25
#: The p-value below which such a correction is made, once a test has shown its cause.
WEAK_EVIDENCE = 0.1


@dataclass(frozen=True)
class Shift:
    """One estimate beside the one that it checks, with the p-value of that comparison alone."""

    slope: Slope
    base: Slope
    pvalue: float

    @property
    def size(self) -> float:
        """The one less the other."""
        return self.slope.estimate - self.base.estimate


@dataclass(frozen=True, eq=False)
class Trial:
    """A check, run on one model.

    Attributes
    ----------
    name, how : str
        Its row in the table, and its phrase in a sentence: "with time effects".
    model : Candidate or None
        None if the estimate is no coefficient of a fit.
    expected : bool
        Whether the bias that it corrects is known to be there, so that it is no false alarm.
    on_corrected : bool
        Whether it started from the model without a bias of order 1/T, and not from the user's.
    method : str
        Its phrase in the paragraph of methods, if that is not the check's.
    fit : PanelRegressionResults or None
        Its fitted result, if that is not the model's.
    notes : list of Note
        What to add if it does not simply hold.
    """

    check: "Check"
    name: str
    how: str
    shifts: list[Shift]
    model: Candidate | None = None
    expected: bool = False
    on_corrected: bool = False
    method: str = ""
    fit: PanelRegressionResults | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def result(self) -> PanelRegressionResults | None:
        """Its fitted result, if it has one."""
        return self.model.result if self.fit is None and self.model is not None else self.fit

    @property
    def strongest(self) -> Shift:
        """The comparison with the least p-value."""
        return min(self.shifts, key=lambda shift: shift.pvalue)


class Baseline:
    """A model that checks start from, with the `Trial` of each that has run on it."""

    def __init__(self, model: Candidate, units: SampleUnits) -> None:
        self.model, self.units = model, units
        self.trials: dict[Check, Trial | None] = {}

    @cached_property
    def linear(self) -> Linear:
        """Its estimator, as weights on the errors."""
        return self.model.linear()

    def lighten(self) -> None:
        """Let go of a very large `linear`, which is then worked out again if it is needed."""
        if self.model.is_large:
            vars(self).pop("linear", None)

    @cached_property
    def slopes(self) -> list[Slope]:
        """Its estimates of the focus."""
        return slopes_of(self.model, self.units, self.linear)

    def paired(self, slopes: list[Slope], tries: int = 1) -> list[Shift]:
        """Other estimates beside its own. The data chose their model among ``tries``."""
        shifts = []
        for slope in slopes:
            base = slope.counterpart(self.slopes)
            pvalue = shift_pvalue(slope, base, paired_noise(slope, base), self.units.count - 1)
            shifts.append(Shift(slope, base, min(1.0, tries * pvalue)))
        return shifts


class Check:
    """One way to estimate the focus again. A subclass gives its words and `changed`, or `run`.

    Attributes
    ----------
    name : str
        Its row in `Diagnosis.checks`, and its key in ``not_checked``.
    method : str
        Its phrase in the paragraph of methods, with its source.
    cause, meaning : str
        Why the estimate moves, if it does; and what the slope then is.
    no_model : str
        Why ``refit()`` never has this change; blank if it may.
    adds_bias : bool
        Whether it adds to a bias of order 1/T. Where there is one, it starts from the corrected
        model, or it would only find that bias again.
    renews : bool
        Whether it removes so much noise that the other checks must run again beside it.
    reads_scores : bool
        Whether it reads `Baseline.linear`.
    """

    name: str
    method: str
    cause = meaning = no_model = ""
    adds_bias = renews = reads_scores = False

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        """Whether it asks a question of this model, be the sample able to answer it or not."""
        return True

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        """The model that it fits. It raises a `PanelError` if the sample has none."""
        raise NotImplementedError

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        """Its estimates, beside those of the model that it starts from."""
        model = self.changed(base.model, search)
        shifts = base.paired(slopes_of(model, base.units))
        how = described(model.changes[len(base.model.changes) :])
        return Trial(self, self.name, how, shifts, model, self.is_expected(search))

    def row(self, trial: Trial, slope: Slope) -> tuple[str, str]:
        """The name and the phrase of one of a trial's estimates."""
        return trial.name, trial.how

    def bears(self, search: "ModelSearch") -> bool:
        """Whether the estimate is less certain if it could not run."""
        return False

    def has_sign(self, search: "ModelSearch") -> bool:
        """Whether a test has found its cause. If so, a cheap correction needs less evidence."""
        return False

    def is_certain(self, search: "ModelSearch") -> bool:
        """Whether it corrects a bias that must be there, so that ``refit()`` always has it."""
        return False

    def removes_bias(self, search: "ModelSearch") -> bool:
        """Whether it corrects a bias of order 1/T that is known to be there."""
        return self.is_certain(search)

    def is_expected(self, search: "ModelSearch") -> bool:
        """Whether its shift can be no false alarm."""
        return self.removes_bias(search)

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        """Why its model is no better than the best so far, though the estimate shifts."""
        return ""

    def is_dismissed(self, trial: Trial, search: "ModelSearch") -> bool:
        """Whether the evidence says that a shift is this check's own bias, and not the user's."""
        return False

    def advice(self, trial: Trial, search: "ModelSearch") -> str:
        """What to know about a ``refit()`` that has this change."""
        return self.meaning

    def doubt(self, search: "ModelSearch") -> str:
        """A sentence on a bias that it finds and cannot remove, which leaves less certainty."""
        return ""

    def distrust(self, search: "ModelSearch") -> str:
        """Sentences on why even the recommended model is biased, and on what would be needed."""
        return ""

    def finding(self, search: "ModelSearch") -> str:
        """What it adds to ``findings`` if it matters."""
        return ""

    def notes(self, search: "ModelSearch") -> list[str]:
        """Its notes and cautions on the diagnosis, whether or not it ran."""
        return []


def can_build_on(model: Candidate) -> bool:
    """Whether a model's estimator takes further changes, which imputation does not."""
    return model.treatment is None
