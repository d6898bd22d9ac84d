"""What all results share: how they are shown, cited and saved, also without their data."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle

from panelbreaks.core import options
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, PanelError
from panelbreaks.core.records.notes import CAUTION_MARK, Note, cautions_in
from panelbreaks.core.report.citing.paragraph import bibliography, paragraph
from panelbreaks.core.report.labels import Namer, namer
from panelbreaks.core.report.summary import Report
from panelbreaks.core.results import migration

#: The layout of a pickled result. Raise it, with a migration like ``_from_format_3``, whenever an
#: attribute of a result, a model or a `Panel` is renamed, added or changes meaning.
FORMAT_VERSION = 4
#: The attributes of a `Panel` that have an entry for each row or cell.
_OBSERVATIONS = ("y", "x", "extra", "rows", "mask", "index", "row_times", "auxiliary", "every_row")
_TABLE_FILES = (".tex", ".html", ".csv", ".xlsx", ".docx")


class Reported:
    """A result that has a summary and a paragraph of methods, and pickles with a format version."""

    notes: Sequence[str] = ()
    summary: Callable[..., Report]

    @property
    def cautions(self) -> list[Note]:
        """The notes that can overturn the result."""
        return cautions_in(self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _methods_text(self, name: Namer) -> Sequence[str]:
        """The sentences of `methods`. ``name`` gives a term its label."""
        raise NotImplementedError

    def methods(self, labels: Mapping[str, str] | None = None, *, latex: bool = False) -> str:
        """A paragraph that says what was computed on this sample, with citations and cautions.

        Parameters
        ----------
        labels : dict, optional
            New names for terms, such as ``{"log_ck": "capital"}``.
        latex : bool
            Write it as LaTeX, with natbib's commands and the keys of `bibtex`.
        """
        cautions = [CAUTION_MARK + each.text for each in self.cautions]
        sentences = [*self._methods_text(namer(labels)), *cautions]
        return paragraph(sentences, latex=options.flag("latex", latex))

    def bibtex(self) -> str:
        """BibTeX entries of the works that `methods` cites, and of this package."""
        return bibliography(self.methods())

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the result to a path or an open file.

        With ``remove_data`` the file holds no observations, as after `remove_data`. The result in
        memory keeps them.
        """
        if isinstance(fname, str | PathLike) and Path(fname).suffix.lower() in _TABLE_FILES:
            raise OptionError("save() pickles the result. For the table, use summary().save(path).")
        saved = self
        if options.flag("remove_data", remove_data):
            saved = self._copy()
            saved.remove_data()
        save_pickle(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Open a saved result. Unpickling runs code: open only files that you trust."""
        return load_pickle(fname)

    def remove_data(self) -> None:
        """Drop the observations. Estimates, tests and summaries stay; residuals and refits go."""
        self._settle()
        lighter: dict[int, Any] = {}
        self.__dict__.update({name: _without_data(v, lighter) for name, v in vars(self).items()})

    def _copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _settle(self) -> None:
        """Compute what is otherwise left until it is asked for, so that it is stored as it is."""

    def _from_format_1(self) -> None:
        """Bring attributes that release 0.1.0 saved up to format 2."""

    def _from_format_2(self) -> None:
        """Bring attributes in format 2, that of release 0.2.0, up to format 3."""

    def _from_format_3(self) -> None:
        """Bring attributes in format 3, that of release 0.3.0, up to format 4."""
        if "notes" in vars(self):
            self.notes = [migration.saved_note(each) for each in self.notes]

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return {"format_version": FORMAT_VERSION, "attributes": self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] > FORMAT_VERSION:
            raise PanelError(
                f"This result was saved in format {state['format_version']}; this panelbreaks "
                f"reads up to format {FORMAT_VERSION}. Upgrade panelbreaks."
            )
        self.__dict__.update(migration.renamed(state["attributes"]))
        steps = self._from_format_1, self._from_format_2, self._from_format_3
        for step in steps[state["format_version"] - 1 :]:
            step()


def refuse_without_data(*args: Any, **kwargs: Any) -> NoReturn:
    """Say why a result without its observations cannot do something."""
    raise PanelError(
        "This needs the observations, which remove_data() dropped. Build the model from the data "
        "again."
    )


class Outline(Panel):
    """A `Panel`'s labels, sizes and formula, without its observations."""

    def __init__(self, panel: Panel) -> None:
        sizes = ("nobs", "positions", "cluster_counts")
        known = {name: getattr(panel, name) for name in sizes} | vars(panel)
        lazy = {name for name, v in vars(Panel).items() if isinstance(v, cached_property)}
        dropped = {*_OBSERVATIONS, *lazy} - set(sizes)
        self.__dict__.update({name: v for name, v in known.items() if name not in dropped})
        self.__dict__["_notes"] = panel.notes
        self.__dict__["instruments"] = dict.fromkeys(panel.instruments)

    @property
    def balanced(self) -> bool:
        """Whether every cell held an observation."""
        return self.nobs == self.shape[0] * self.shape[1]

    @property
    def notes(self) -> list[str]:
        """How the sample came about."""
        return list(self.__dict__["_notes"])

    def __getattr__(self, name: str) -> Any:
        if name in _OBSERVATIONS:
            refuse_without_data()
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Outline of {self.nobs} observations"


def _without_data(value: Any, done: dict[int, Any]) -> Any:
    """A copy of an attribute without observations. Other results may share the original."""
    if isinstance(value, dict):
        return {key: _without_data(each, done) for key, each in value.items()}
    if id(value) in done:
        return done[id(value)]
    lighter: Any
    if isinstance(value, Reported):
        lighter = value._copy()
        lighter.remove_data()
    elif isinstance(value, Panel):
        lighter = Outline(value)
    elif hasattr(value, "endog_names") and hasattr(value, "panel"):
        lighter = _model_without_data(value, done)
    else:
        return value
    done[id(value)] = lighter
    return lighter


def _model_without_data(model: Any, done: dict[int, Any]) -> Any:
    lighter = copy.copy(model)
    for name, value in list(vars(lighter).items()):
        if isinstance(value, Panel):
            vars(lighter)[name] = _without_data(value, done)
        elif _size(value) >= model.panel.nobs:
            vars(lighter)[name] = None
    names = getattr(model, "_param_names", None) or model.panel.names
    lighter.data = SimpleNamespace(endog=None, exog=None, param_names=names)
    lighter.endog = lighter.exog = None
    lighter.fit = refuse_without_data
    return lighter


def _size(value: Any) -> int:
    """The entries of an array, or of the largest that a record holds."""
    if is_dataclass(value):
        return max(map(_size, vars(value).values()), default=0)
    return value.size if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else 0
