"""Remarks on a result. Code reads a note's code and values; only people read its text."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

#: What a caution's string starts with, so that it stands out wherever notes are listed.
CAUTION_MARK = "Caution: "


class Note(str):
    """A remark on a result. It is a string, and also says what kind of remark it is.

    Attributes
    ----------
    code : str
        A name for the kind of remark, which stays the same when the words change.
    is_caution : bool
        Whether what it says can overturn the result.
    values : dict
        The numbers and names that the text is about.
    """

    code: str
    is_caution: bool
    values: dict[str, Any]

    def __new__(
        cls,
        string: str,
        code: str = "",
        is_caution: bool = False,
        values: Mapping[str, Any] | None = None,
    ) -> Self:
        made = super().__new__(cls, string)
        made.code, made.is_caution, made.values = code, is_caution, dict(values or {})
        return made

    @property
    def text(self) -> str:
        """The remark without a caution's mark."""
        return str(self).removeprefix(CAUTION_MARK)

    def about(self, subject: str) -> "Note":
        """The same note, led by what it is about, for a list that mixes several results."""
        mark = CAUTION_MARK if self.is_caution else ""
        return Note(f"{mark}{subject}: {self.text}", self.code, self.is_caution, self.values)


def note(code: str, text: str, /, **values: Any) -> Note:
    """A remark that informs, and leaves the result as it is."""
    return Note(text, code, False, values)


def caution(code: str, text: str, /, **values: Any) -> Note:
    """A remark that can overturn the result. It is never folded away, and reaches the tables.

    With ``against="rejection"`` it casts doubt only on a rejection, so a test that is far from
    rejecting keeps it as a plain note.
    """
    return Note(CAUTION_MARK + text, code, True, values)


def cautions_in(notes: Iterable[str]) -> list[Note]:
    """The cautions among some notes, to which a user may have added plain strings."""
    return [each for each in notes if isinstance(each, Note) and each.is_caution]


def without_rejection(notes: Iterable[str]) -> list[str]:
    """The notes of a test that does not reject: no caution against a rejection applies."""
    return [
        note(each.code, each.text, **each.values)
        if isinstance(each, Note) and each.values.get("against") == "rejection"
        else each
        for each in notes
    ]


def find_note(notes: Iterable[str], *codes: str) -> Note | None:
    """The first note that has one of these codes."""
    return next((each for each in notes if isinstance(each, Note) and each.code in codes), None)
