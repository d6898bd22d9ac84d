"""The summary that results return."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from panelbreaks.core import options
from panelbreaks.core.errors import OptionError
from panelbreaks.core.records.notes import cautions_in
from panelbreaks.core.report.content import NOTE, Code, Footnote, Paragraph, Part, Table, Verdict
from panelbreaks.core.report.editable import EditableTable, read
from panelbreaks.core.report.formats import html, latex, spreadsheet, text, writing
from panelbreaks.core.report.numerals import frame_of, number, probability, stacked

__all__ = ["Code", "Paragraph", "Report", "Table", "Verdict", "number", "probability"]


def _with_cautions(paragraphs: list[Paragraph], cautions: Sequence[str]) -> list[Paragraph]:
    """The paragraphs with the cautions in their first verdict, or else after them."""
    if not cautions:
        return paragraphs
    for j, each in enumerate(paragraphs):
        if isinstance(each, Verdict):
            joined = replace(each, cautions=list(dict.fromkeys([*each.cautions, *cautions])))
            return [*paragraphs[:j], joined, *paragraphs[j + 1 :]]
    return [*paragraphs, Verdict("", cautions=cautions)]


class Report(Summary):
    """A statsmodels ``Summary``: tables and paragraphs as text, HTML, LaTeX, Excel, Word or CSV.

    Edits to the attributes show in every format.

    Attributes
    ----------
    title : str
    lead : list
        The paragraphs before the tables.
    tables : list of SimpleTable
    extra_txt : str
        The paragraphs after the tables, one a line, the notes among them. A caution stands with
        the verdict.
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
        cautions = cautions_in(notes)
        written = _with_cautions([*lead, *paragraphs], [each.text for each in cautions])
        self.title, self.lead = title, written[: len(lead)]
        self.tables = [EditableTable(block) for block in blocks if block.rows or block.footer]
        self._written = written[len(lead) :]
        self._written += [Footnote(NOTE + note) for note in notes if note not in cautions]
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
            # In text that a user wrote, or an earlier release saved, the word marks a note.
            is_marked = type(paragraph) is str and paragraph.startswith(NOTE)
            yield Footnote(paragraph) if is_marked else paragraph
            rest = rest[len(str(paragraph)) :]

    def _parts(self) -> list[Part]:
        return [*self.lead, *self.blocks, *self._paragraphs()]

    def as_text(self) -> str:
        """Plain text, 80 columns wide. Lines of code are left whole."""
        return text.page(self.title, self._parts())

    def as_html(self) -> str:
        """An HTML fragment, with the verdict first and the notes folded."""
        return html.page(self.title, self._parts())

    def as_latex(self, *, label: str | None = None) -> str:
        """A LaTeX fragment; it needs the booktabs package.

        With a ``label``, such as "tab:main", it is a ``table`` float with the title as its caption.
        A table that is too long or too wide for the page comes in parts.
        """
        if label is None:
            return latex.page(self.title, self._parts())
        return latex.floats(self.title, self._parts(), writing.checked_label(label))

    def as_csv(self) -> str:
        """Comma-separated values. Text that starts with =, +, - or @ gets an apostrophe first."""
        return spreadsheet.page(self.title, self._parts())

    def to_frame(self, table: int | None = None) -> pd.DataFrame:
        """The numbers as numbers, without stars or brackets, in a DataFrame.

        A row of standard errors is labelled like "x (s.e.)".

        Parameters
        ----------
        table : int, optional
            The place of one of ``tables``. By default every table that has a header; if there are
            several, the first level of the index names each.
        """
        blocks = self.blocks
        if table is not None:
            if options.whole_number("table", table) >= len(blocks):
                raise OptionError(f"table={table}, but there are {len(blocks)}, counted from 0.")
            return frame_of(blocks[table])
        chosen = [block for block in blocks if block.header] or blocks
        if len(chosen) > 1:
            return stacked(chosen)
        return frame_of(chosen[0]) if chosen else pd.DataFrame()

    def save(self, path: Any, *, label: str | None = None) -> None:
        """Write a file, in the format that its extension names.

        Parameters
        ----------
        path : str or path
            Ending in .tex (a float, for ``\\input``), .html, .csv, .xlsx or .docx. The last two
            need the "files" extra.
        label : str, optional
            The float's label in a .tex file; by default "tab:" and the file's name.
        """
        writing.write(path, self.title, self._parts(), label)

    def __repr__(self) -> str:
        return self.as_text()
