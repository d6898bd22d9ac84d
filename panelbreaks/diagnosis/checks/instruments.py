"""What a diagnosis asks of the instruments themselves."""

from typing import TYPE_CHECKING

from panelbreaks.core.records.notes import find_note
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks.base import Check

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch


class InstrumentsCheck(Check):
    """Weak or rejected instruments. The user's own fit shows both, so this has no row."""

    name = method = "instruments"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return False

    def doubt(self, search: "ModelSearch") -> str:
        cautions = search.own.model.final.cautions
        if find_note(cautions, "weak-instruments"):
            return "The instruments are weak, so every interval here may be too short."
        if find_note(cautions, "instruments-rejected"):
            return "The instruments disagree with each other, so some of them may not be valid."
        return ""

    def notes(self, search: "ModelSearch") -> list[str]:
        own = search.own.model
        return list(own.final.cautions) if own.panel.endogenous and search.taken else []
