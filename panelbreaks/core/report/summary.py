"""The summary that results return, and how numbers are written in it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary

from panelbreaks.core.report import html, latex, spreadsheet, text
from panelbreaks.core.report.content import NOTE, Code, Paragraph, Part, Table, Verdict
from panelbreaks.core.report.editable import EditableTable, read

__all__ = ["Code", "Paragraph", "Report", "Shown", "Table", "Verdict", "number", "probability"]


def number(value: float, digits: int = 4) -> str:
    """A number in at most ten characters."""
    if value == 0 or 10.0 ** -(digits - 1) <= abs(value) < 10.0 ** (8 - digits):
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def probability(value: float | None) -> str:
    """A p-value, which is never shown as zero."""
    return "" if value is None else "<0.0001" if value < 1e-4 else f"{value:.4f}"


class Shown:
    """Lets an object with a ``summary()`` show itself in a terminal and in Jupyter."""

    summary: Callable[..., "Report"]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Report(Summary):
    """A statsmodels ``Summary``: tables and paragraphs as text, HTML, LaTeX or CSV.

    Edits to the attributes show in every format.

    Attributes
    ----------
    title : str
    lead : list
        The paragraphs before the tables.
    tables : list of SimpleTable
    extra_txt : str
        The paragraphs after the tables, one a line, the notes among them.
    """

    def __init__(
        self,
        title: str,
        blocks: Sequence[Table],
        paragraphs: Sequence[Paragraph] = (),
        *,
        lead: Sequence[Paragraph] = (),
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self.title, self.lead = title, list(lead)
        self.tables = [EditableTable(block) for block in blocks if block.rows or block.footer]
        self._written = [*paragraphs, *(NOTE + note for note in notes)]
        self.extra_txt = "\n".join(map(str, self._written))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "blocks" in state:  # release 0.1.0 printed these, and had no lead or verdict
            self.tables = [EditableTable(block) for block in self.__dict__.pop("blocks")]
            self.lead, self._written = [], []

    @property
    def blocks(self) -> list[Table]:
        """The tables as they are now."""
        return [read(table) for table in self.tables if len(table)]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end."""
        added = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *added]))

    def _paragraphs(self) -> Iterator[Paragraph]:
        """``extra_txt`` in paragraphs; a verdict or code that was not edited keeps its kind."""
        rest = f"{self.extra_txt or ''}\n"
        while rest := rest.lstrip("\n"):
            intact = (each for each in self._written if rest.startswith(f"{each}\n"))
            paragraph = next(intact, rest.partition("\n")[0])
            yield paragraph
            rest = rest[len(str(paragraph)) :]

    def _parts(self) -> list[Part]:
        return [*self.lead, *self.blocks, *self._paragraphs()]

    def as_text(self) -> str:
        """Plain text, 80 columns wide. Lines of code are left whole."""
        return text.page(self.title, self._parts())

    def as_html(self) -> str:
        """An HTML fragment, with the verdict first and the notes folded."""
        return html.page(self.title, self._parts())

    def as_latex(self) -> str:
        """A LaTeX fragment; it needs the booktabs package."""
        return latex.page(self.title, self._parts())

    def as_csv(self) -> str:
        """Comma-separated values. Text that starts with =, +, - or @ gets an apostrophe first."""
        return spreadsheet.page(self.title, self._parts())

    def __repr__(self) -> str:
        return self.as_text()
