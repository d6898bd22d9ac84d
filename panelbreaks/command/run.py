"""The command's steps, and its way of failing: one line, and a status that is not zero."""

import io
import os
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import replace

import pandas as pd

import panelbreaks as pb
from panelbreaks.command import page
from panelbreaks.command.arguments import Job, UsageError, in_command_terms, parse
from panelbreaks.command.scope import call_with_numpy
from panelbreaks.command.tour import tour
from panelbreaks.core.data.frames import NumbersAsTextError
from panelbreaks.core.options import as_list
from panelbreaks.core.records.notes import Note, find_note, note
from panelbreaks.core.report.content import printable
from panelbreaks.files.reader import read_panel

#: A quoted name, or a bare one that is not called.
_NAME = re.compile(r"""(["'`])(.+?)\1|(?<![\w.])([^\W\d][\w.]*)(?![\w.]| *\()""")


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for wrong arguments, 1 for other errors."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # each of ours is also a note
            if arguments:
                _run(parse(arguments))
            else:
                for part in tour():
                    print(part, end="\n\n", flush=True)
    except UsageError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return _fail("interrupted.", 130)
    except (pb.PanelError, ImportError, OSError) as error:
        return _fail(in_command_terms(str(error)), 1)
    except Exception as error:
        return _fail(f"could not finish ({type(error).__name__}: {error}).", 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"panelbreaks: {printable(' '.join(message.split()))}", file=sys.stderr)
    return status


def _run(job: Job) -> None:
    data = read_panel(job.file, **job.keys, **job.reading, quiet=True)
    notes, renamed = list(data.attrs["notes"]), _spelled_as_asked(data, job)
    notes += [
        note("column-renamed", f"Took the column {a!r} for {b!r}.") for a, b in renamed.items()
    ]
    data, options = data.rename(columns=renamed), job.keys | job.diagnosing
    if job.condition is not None:
        options["subset"] = rows = _rows_where(job.condition, data)
        text = f"{rows.sum():,} of the {len(rows):,} rows meet the condition {job.condition}."
        notes.append(note("rows-selected", text))
        job = replace(job, diagnosing=job.diagnosing | {"subset": _Condition(job.condition)})
    notes = _for_rows(notes, data[options["subset"]] if "subset" in options else data, job)
    try:
        diagnosis = call_with_numpy(pb.diagnose, job.formula, data, **options)
    except pb.DataError as error:
        raise pb.DataError(_in_file_terms(error, notes, renamed)) from error
    notes = [Note(in_command_terms(n), n.code, n.is_caution, n.values) for n in notes]
    if job.output is None:
        _tell(notes)
        print(printable(diagnosis.summary(job.labels).as_text()), flush=True)
        return
    if job.output.suffix.lower() == ".html":
        text, remarks = page.report(job, data, renamed, diagnosis, notes)
        job.output.write_text(text, "utf-8")
        notes += remarks
    else:
        diagnosis.summary(job.labels).save(job.output)
    _tell([*notes, f"Wrote {job.output}."])


def _tell(notes: list[str]) -> None:
    """What was done to the file goes beside the result, and not into it."""
    print(printable("\n".join(notes)), file=sys.stderr, flush=True)


def _spelled_as_asked(data: pd.DataFrame, job: Job) -> dict[str, str]:
    """New names for the columns that the arguments spell in another case."""
    asked = [found[2] or found[3] for found in _NAME.finditer(job.formula)]
    asked += [name for key in ("weights", "cluster") for name in as_list(job.diagnosing.get(key))]
    asked += [f[2] or f[3] for f in _NAME.finditer(job.condition or "") if f[1] in (None, "`")]
    taken = {*asked, *as_list(job.keys["entity"]), job.keys["time"]}
    renamed = {}
    for name in asked:
        alike = [column for column in data.columns if column.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in taken:
            renamed[alike[0]] = name
    return renamed


def _rows_where(condition: str, data: pd.DataFrame) -> pd.Series:
    """The rows that meet a condition which the user typed. It sees the columns alone."""
    example = "--if \"year >= 1990 & state != 'CA'\""
    try:
        chosen = data.eval(condition, engine="python", local_dict={}, global_dict={})
    except Exception as error:
        raise pb.OptionError(
            f"--if cannot evaluate {condition!r}: {error}. Write it as in {example}, with text in "
            "quotes and odd names of columns in backticks."
        ) from error
    if not (isinstance(chosen, pd.Series) and chosen.dtype.kind == "b"):
        raise pb.OptionError(f"--if must be true or false in each row, as in {example}.")
    if not chosen.any():
        raise pb.OptionError(f"No row meets --if {condition!r}.")
    return chosen


class _Condition(str):
    """A condition that shows as the Python which evaluates it, for the page's script."""

    def __repr__(self) -> str:
        return f"data.eval({str(self)!r}, engine='python')"


def _for_rows(notes: list[Note], rows: pd.DataFrame, job: Job) -> list[Note]:
    """The notes, without the cautions about rows that ``--if`` leaves out."""

    def applies(each: Note) -> bool:
        if each.code == "aggregates":
            return bool(rows[each.values["column"]].isin(each.values["labels"]).any())
        if each.code == "repeated-keys":
            return bool(rows.duplicated([*as_list(job.keys["entity"]), job.keys["time"]]).any())
        return True

    return list(filter(applies, notes))


def _in_file_terms(error: Exception, notes: list[Note], renamed: dict[str, str]) -> str:
    """Where the cause lies in the file, the reader's note has the remedy that works here."""
    if isinstance(error, NumbersAsTextError):
        column = next((old for old, new in renamed.items() if new == error.column), error.column)
        own = [each for each in notes if each.values.get("column") == column]
        return find_note(own, "not-numbers", "codes-kept") or (
            f"Column {column!r} is stored as text. Set numbers={column!r} or, if it is a category, "
            f"write C({error.column})."
        )
    repeated = find_note(notes, "repeated-keys")
    return f"{error} {repeated.text}" if repeated else str(error)
