"""The report: one HTML page that holds its tables, its figures and the code that repeats it."""

import base64
import io
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import panelbreaks as pb
from panelbreaks.command.arguments import Job
from panelbreaks.command.scope import call_with_numpy
from panelbreaks.core.records.notes import Note, cautions_in
from panelbreaks.core.report.extras import need
from panelbreaks.core.report.formats import html
from panelbreaks.core.report.summary import Code, Report, Verdict

_MOST_DESCRIBED = 30


def report(
    job: Job, data: pd.DataFrame, renamed: dict[str, str], diagnosis: Any, notes: list[Note]
) -> tuple[str, list[str]]:
    """The page, and what its reader should be told about it."""
    labels = data.attrs["labels"] | job.labels
    best = diagnosis.refit()
    try:
        need("matplotlib", "A report with figures").use("Agg")
        remarks = []
    except ImportError as error:
        remarks = [str(error)]

    def figure(description: str, draw: Callable[[], Any]) -> str:
        return f"<p>{escape(remarks[0])}</p>" if remarks else _image(draw(), description)

    figures = [figure("The checks of the estimate", lambda: diagnosis.plot(labels=labels))]
    if diagnosis.results:
        tests = figure("The tests", lambda: diagnosis.plot("tests", labels=labels))
        figures.append(f"<details><summary>A figure for each test</summary>{tests}</details>")
    summary = diagnosis.summary(labels)
    if cautions := [each.text for each in cautions_in(notes)]:
        summary.lead.append(Verdict("Check the file.", "neutral", cautions))
    table = pb.regression_table(
        best, ["Estimate"], labels=labels, title="The model to report", stars=True
    )
    sections = {
        "Diagnosis": [_untitled(summary)],
        "Figures": figures,
        "Tables for the paper": [
            pb.regression_table(diagnosis, labels=labels).as_html(),
            table.as_html(),
        ],
        "Methods": [
            f"<p>{escape(diagnosis.methods(labels))}</p>",
            f"<details><summary>BibTeX</summary>{_code(diagnosis.bibtex())}</details>",
        ],
        "The data": [
            "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>",
            _descriptives(job, data, best, labels),
        ],
        "Code": [
            "<p>This repeats the diagnosis in Python.</p>",
            _code(script(job, renamed, diagnosis.seed)),
        ],
    }
    title = f"Can this regression be trusted? {Path(job.file).name}"
    body = [
        "<h1>Can this regression be trusted?</h1>",
        f"<p><code>{escape(job.formula)}</code> on {escape(Path(job.file).name)}</p>",
    ]
    for heading, parts in sections.items():
        body += [f"<h2>{heading}</h2>", *parts]
    body.append(f"<p><small>Made by panelbreaks {pb.__version__}.</small></p>")
    return html.document(title, "\n".join(body)), remarks


def _untitled(summary: Report) -> str:
    summary.title = ""
    return summary.as_html()


def _code(text: str) -> str:
    return html.page("", [Code(text)])


def _image(figure: Any, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120)
    need("matplotlib.pyplot", "A plot").close(figure)
    content = base64.b64encode(file.getvalue()).decode("ascii")
    attributes = f'alt="{escape(description)}" width="{round(85 * figure.get_figwidth())}"'
    return f'<p><img {attributes} src="data:image/png;base64,{content}"></p>'


def _descriptives(job: Job, data: pd.DataFrame, fit: Any, labels: dict[str, str]) -> str:
    """The outcome and the regressors that are one number each, on the rows of the fit."""
    panel = fit.panel
    columns = [panel.column(name) for name in [panel.outcome, *panel.names]]
    terms = [column.term for column in columns if column.term == column.number]
    options = {"subset": fit.resid.index, "labels": labels, "tests": False}
    table = call_with_numpy(pb.describe, terms[:_MOST_DESCRIBED], data, **job.keys, **options)
    return _untitled(table)


def script(job: Job, renamed: dict[str, str], seed: Any) -> str:
    """Python that does what the command did. Names from the file and the shell are literals."""

    def call(function: str, first: list[str], keywords: dict[str, Any]) -> str:
        arguments = [*first, *(f"{name}={value!r}" for name, value in keywords.items())]
        return "\n".join([f"pb.{function}(", *(f"    {each}," for each in arguments), ")"])

    lines = ["import numpy as np", "import panelbreaks as pb", ""]
    lines.append(f"data = {call('read_panel', [repr(job.file)], job.keys | job.reading)}")
    if renamed:
        lines.append(f"data = data.rename(columns={renamed!r})")
    diagnosing = job.keys | job.diagnosing | {"rng": seed}
    lines.append(f"report = {call('diagnose', [repr(job.formula), 'data'], diagnosing)}")
    return "\n".join([*lines, "print(report)"])
