"""The command's steps, and its way of failing: one line, and a status that is not zero."""

import io
import os
import re
import sys
import warnings
from contextlib import suppress

import pandas as pd

import panelbreaks as pb
from panelbreaks.command import page
from panelbreaks.command.arguments import Job, UsageError, in_command_terms, parse
from panelbreaks.command.scope import call_with_numpy
from panelbreaks.command.tour import tour
from panelbreaks.core.options import as_list
from panelbreaks.core.report.content import printable
from panelbreaks.files.reader import read_panel

#: A quoted name, or a bare one that is not called.
_NAME = re.compile(r"""(["'`])(.+?)\1|(?<![\w.])([^\W\d][\w.]*)(?![\w.]| *\()""")


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for wrong arguments, 1 for other faults."""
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
    notes += [f"Took the column {old!r} for {new!r}." for old, new in renamed.items()]
    data = data.rename(columns=renamed)
    try:
        diagnosis = call_with_numpy(pb.diagnose, job.formula, data, **job.keys, **job.diagnosing)
    except pb.DataError as error:
        raise pb.DataError(_in_file_terms(str(error), notes, renamed)) from error
    notes = [in_command_terms(note) for note in notes]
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
    taken = {*asked, *as_list(job.keys["entity"]), job.keys["time"]}
    renamed = {}
    for name in asked:
        alike = [column for column in data.columns if column.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in taken:
            renamed[alike[0]] = name
    return renamed


def _in_file_terms(message: str, notes: list[str], renamed: dict[str, str]) -> str:
    """For a column that holds text, the reader's note has the remedy that works here."""
    names = {new: old for old, new in renamed.items()}
    if found := re.match(r"Column '(.+?)' looks numeric", message):
        start = f"Column {names.get(found[1], found[1])!r} cannot be used"
        return next((note for note in notes if note.startswith(start)), message)
    return message
