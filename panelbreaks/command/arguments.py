"""The command's arguments, and the library calls that they stand for."""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import panelbreaks as pb
from panelbreaks.core.report.formats.writing import SUFFIXES

_DESCRIPTION = """\
Diagnose a panel regression on a CSV, TSV, Excel, Stata or Parquet file.
With no arguments, take a tour on the bundled data.

example:
  panelbreaks states.xlsx "np.log(crime) ~ law + income | state + year" \\
      --entity state --time year --focus law --seed 1 -o report.html"""
_READING = ("sheet", "encoding", "decimal", "date_format", "na_values", "numbers")
_DIAGNOSING = ("focus", "weights", "cluster", "effects", "alpha", "reps")
_KEYWORD = re.compile(
    rf"(?<![\w.(])({'|'.join(('entity', 'time', *_READING, *_DIAGNOSING))})=(?!\[)"
)
#: Quoted text comes first, so that nothing inside it is translated.
_STATA = re.compile(r"""(["'`]).*?\1|!(?!=)|~=|\bmissing\( *(?P<name>\w+|`.+?`) *\)""")


class UsageError(Exception):
    """A mistake in the arguments."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See panelbreaks --help.")


@dataclass(frozen=True)
class Job:
    """What was asked for. ``reading`` and ``diagnosing`` are keywords of the two calls."""

    file: str
    formula: str
    keys: dict[str, Any]
    reading: dict[str, Any]
    diagnosing: dict[str, Any]
    labels: dict[str, str]
    output: Path | None
    condition: str | None = None


def _parser() -> _Parser:
    parser = _Parser(
        prog="panelbreaks",
        usage='%(prog)s FILE "FORMULA" --entity COLUMN --time COLUMN [options]',
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    several: dict[str, Any] = {"action": "append"}
    add = parser.add_argument
    add("file", metavar="FILE", help="the data, with periods in a column or across the columns")
    add("formula", metavar="FORMULA", help="in quotes; it may use np, L(), D() and effects after |")
    add("--version", action="version", version=f"panelbreaks {pb.__version__}")

    add = parser.add_argument_group("the regression").add_argument
    add(
        "--entity",
        metavar="COLUMN",
        required=True,
        help="repeat it if several columns name one",
        **several,
    )
    add(
        "--time",
        metavar="COLUMN",
        required=True,
        help="or a name for the periods across the columns",
    )
    add(
        "--if",
        "--subset",
        dest="condition",
        metavar="CONDITION",
        help="""the rows to use, as in "year >= 1990 & state != 'CA'"; lags still see the others""",
        **several,
    )
    add("--focus", metavar="TERM", help="what the study is about; may be repeated", **several)
    add("--weights", metavar="COLUMN", help="weights of the observations")
    add("--cluster", metavar="COLUMN", help="the independent units; twice for two-way", **several)
    add(
        "--effects",
        choices=["entity", "twoway", "time", "none"],
        help="if not in the formula (entity)",
    )
    add("--alpha", metavar="A", type=float, help="the chance of any false finding (0.05)")
    add("--reps", metavar="R", type=int, help="bootstrap replications (999)")
    add("--seed", metavar="S", type=int, help="by default one is drawn, and reported")

    add = parser.add_argument_group("the file, where it is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark, . or ,")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%y, or excel for day numbers")
    add("--na-values", metavar="CODE", help="a code for missing; may be repeated", **several)
    add("--numbers", metavar="COLUMN", help="it is no code; may be repeated", **several)

    add = parser.add_argument_group("the output").add_argument
    add(
        "-o",
        "--output",
        metavar="PATH",
        type=Path,
        help="an .html report, or the diagnosis as .docx, .xlsx, .tex or .csv",
    )
    add(
        "--label",
        nargs=2,
        metavar=("TERM", "NAME"),
        help="a term's name in the output; may be repeated",
        **several,
    )
    return parser


def parse(arguments: list[str]) -> Job:
    """The job that the arguments describe; checked before any work starts."""
    given = vars(_parser().parse_args(arguments))
    if "~" not in given["formula"]:
        raise UsageError(
            f"the formula {given['formula']!r} has no '~'. Write it in quotes, after the file: "
            'panelbreaks data.csv "y ~ x" ...'
        )
    if given["seed"] is not None and given["seed"] < 0:
        raise UsageError(f"--seed must be 0 or more; got {given['seed']}.")
    output = given["output"] and given["output"].expanduser()
    if output:
        _check_output(output, Path(given["file"]).expanduser())

    def chosen(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: _single(given[name]) for name in names if given[name] is not None}

    diagnosing = chosen(_DIAGNOSING) | {"rng": given["seed"]}
    keys, labels = chosen(("entity", "time")), dict(given["label"] or [])
    condition = given["condition"] and _in_pandas_terms(given["condition"])
    reading = chosen(_READING)
    return Job(
        given["file"], given["formula"], keys, reading, diagnosing, labels, output, condition
    )


def _in_pandas_terms(conditions: list[str]) -> str:
    """All the conditions as one, with Stata's ``!``, ``~=`` and ``missing(x)`` translated."""
    joined = " & ".join(f"({each})" for each in conditions) if conditions[1:] else conditions[0]

    def translate(found: re.Match[str]) -> str:
        if found["name"]:
            return f"{found['name']}.isna()"
        return {"!": "~", "~=": "!="}.get(found[0], found[0])

    return _STATA.sub(translate, joined.strip())


def _single(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _check_output(output: Path, file: Path) -> None:
    if output.suffix.lower() not in SUFFIXES:
        raise UsageError(
            f"-o needs a name that ends in {', '.join(SUFFIXES)}; got {str(output)!r}."
        )
    if not output.parent.is_dir() or output.is_dir():
        raise UsageError(f"-o cannot write {output}: it must be a file in a folder that exists.")
    if output.exists() and file.exists() and output.samefile(file):
        raise UsageError(f"-o would overwrite the data, {file}. Choose another name.")


def in_command_terms(message: str) -> str:
    """A message of the library, with its keywords written as the command's options."""
    message = _KEYWORD.sub(lambda found: f"--{found[1].replace('_', '-')} ", message)
    return re.sub(r"(--[a-z-]+) (?=[.,;]( |$)| )", r"\1", message)
