"""The call that fits a regression again, and what a reader must know about it."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core.base.code import terms
from panelbreaks.core.base.code.arguments import Arguments
from panelbreaks.core.base.code.origin import Origin
from panelbreaks.core.base.code.text import formula_source, keywords
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import PanelError, listing, quietly
from panelbreaks.core.records.notes import Note, note


@dataclass(frozen=True)
class WrittenCode:
    """One expression in ``pb``, ``np``, ``pd`` and ``data``.

    Attributes
    ----------
    text : str
    notes : list of Note
        Empty if the code is known to give the fit on the user's frame, with nothing else.
    """

    text: str
    notes: list[Note]


def write_code(result: Any, origin: Origin, **fit_options: Any) -> WrittenCode:
    """The call that gives ``result``, an estimate of a regression model, on its user's frame.

    ``fit_options`` are those with which its model was fitted. Where the frame is known, the code
    is run on it and its estimates are compared.
    """
    model = result.model
    arguments = Arguments(_sample(model), origin)
    with quietly():
        constant = model.effects != "none" or arguments.panel.intercept
        wording = terms.word(arguments, constant=constant, keep_dummies=model.effects == "none")
        options = _options(model, arguments, wording)
        write = partial(_constructor, type(model), wording.formula, arguments, options)
        text, same = write(arguments.subset(None)), None
        if origin.data is not None:
            again = _run(text, type(model), arguments)
            if again is None or _sample(again).nobs != arguments.panel.nobs:
                text = write(arguments.subset(_rows_of(again, len(origin.frame))))
                again = _run(text, type(model), arguments)
            same = _gives(again, fit_options, result)
    text = f"{text}.fit({', '.join(keywords(fit_options))})"
    return WrittenCode(text, _notes(arguments, wording, same))


def _sample(model: Any) -> Panel:
    """The rows that a model was given, before it dropped those that its method cannot use."""
    return getattr(model, "untrimmed_panel", model.panel)


def _rows_of(model: Any, count: int) -> Any:
    """The rows that a model has; all, if it could not be built."""
    rows = np.full(count, model is None)
    if model is not None:
        rows[_sample(model).rows[_sample(model).mask]] = True
    return rows


def _options(model: Any, arguments: Arguments, wording: terms.Wording) -> dict[str, Any]:
    """The options that are not defaults, and the effects always."""
    panel, auxiliary = arguments.panel, arguments.panel.auxiliary
    chosen: dict[str, Any] = {"effects": model.effects}
    if auxiliary.absorbed:
        chosen["absorb"] = [arguments.factor(each, "absorb") for each in auxiliary.absorbed]
    if model.entity_trends:
        chosen["entity_trends"] = model.entity_trends
    if auxiliary.weights is not None:
        chosen["weights"] = arguments.weights(auxiliary.weights)
    if auxiliary.clusters:
        clusters = [arguments.factor(each, "cluster") for each in auxiliary.clusters]
        alone = len(clusters) == 1 and not isinstance(clusters[0], tuple)
        chosen["cluster"] = clusters[0] if alone else clusters
    # The terms of csa are evaluated, so each is a spelling.
    lags = {terms.factor_of(panel.column(name)): n for name, n in model.csa_lags.items()}
    if lags:
        chosen["csa"] = list(lags)
    if any(lags.values()):
        chosen["csa_lags"] = lags if len(set(lags.values())) > 1 else max(lags.values())
    if model.csa_sample != "estimation":
        chosen["csa_sample"] = model.csa_sample
    if (groups := getattr(model, "_groups", None)) is not None:
        chosen["groups"] = arguments.groups(groups.codes, groups.labels)
    if dates := list(getattr(model, "break_dates", ())):
        chosen["break_dates"] = dates
    if model.fixed:
        chosen["fixed"] = [wording.names.get(name, name) for name in model.fixed]
    if wording.spare:
        chosen["drop_cols"] = wording.spare
    return chosen


def _constructor(
    model: type, formula: str, arguments: Arguments, options: dict[str, Any], subset: Any
) -> str:
    lines = [formula_source(formula), ", ".join(["data", *keywords(arguments.keys)])]
    lines += keywords(options if subset is None else {"subset": subset} | options)
    body = "".join(f"    {line},\n" for line in lines)
    return f"pb.{model.__name__}.from_formula(\n{body})"


def _run(text: str, model: Any, arguments: Arguments) -> Any:
    """The model that the text builds among the user's variables, or None if it fails."""
    origin = arguments.origin
    build = partial(model.from_formula, eval_env=patsy.EvalEnvironment([origin.names]))
    package = SimpleNamespace(**{model.__name__: SimpleNamespace(from_formula=build)})
    scope = {"pb": package, "np": np, "pd": pd, "data": origin.data, **arguments.stand_ins}
    try:
        return eval(text, scope)
    except PanelError:
        return None


def _gives(model: Any, fit_options: dict[str, Any], result: Any) -> bool:
    """Whether a model has the result's estimates, under whatever names and in whatever order."""
    kind = "nonparametric" if result.is_mean_group else "cluster"  # quick, and shows the clusters
    try:
        result = result.get_robustcov_results(kind)
        again = model.fit(**fit_options, cov_type=kind) if model is not None else None
    except PanelError:
        return False
    if again is None or again.nobs != result.nobs or len(again.params) != len(result.params):
        return False
    return all(
        np.allclose(np.sort(now), np.sort(own), 1e-5, 1e-9 * np.abs(own).max(), equal_nan=True)
        for now, own in [(again.params, result.params), (again.bse, result.bse)]
    )


def _notes(arguments: Arguments, wording: terms.Wording, same: bool | None) -> list[Note]:
    notes = []
    if arguments.stand_ins:
        text = (
            f"In the code, {listing(arguments.stand_ins)} must be defined as in your fit, with a "
            "value for each row of the data: no short expression in its columns gives that."
        )
        notes.append(note("code-needs-variables", text, variables=list(arguments.stand_ins)))
    if same is False:
        cause = f": its {listing(wording.differing)} would differ" if wording.differing else ""
        text = (
            f"On today's data the code does not give this fit{cause}. Adapt the code, or use the "
            "result itself, which has the values that you fitted."
        )
        notes.append(note("code-differs", text, columns=wording.differing))
    elif arguments.origin.doubt:
        notes.append(note("code-unchecked", arguments.origin.doubt))
    return notes
