"""The format of a saved result, and results without their observations."""

import copy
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

#: The layout of a pickled result. Raise it, with a migration like ``_from_format_2``, whenever an
#: attribute of a result, a model or a `Panel` is renamed, added or changes meaning.
FORMAT_VERSION = 3
#: The attributes of a `Panel` that have an entry for each row or cell.
_OBSERVATIONS = ("y", "x", "extra", "rows", "mask", "index", "row_times", "side", "every_row")
_TABLE_FILES = (".tex", ".html", ".csv", ".xlsx", ".docx")


class Saved:
    """Pickles with a format version."""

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

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return {"format_version": FORMAT_VERSION, "attributes": self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] > FORMAT_VERSION:
            raise PanelError(
                f"This result was saved in format {state['format_version']}; this panelbreaks "
                f"reads up to format {FORMAT_VERSION}. Upgrade panelbreaks."
            )
        self.__dict__.update(state["attributes"])
        for step in (self._from_format_1, self._from_format_2)[state["format_version"] - 1 :]:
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
    if isinstance(value, Saved):
        lighter = value._copy()
        lighter.remove_data()
    elif isinstance(value, Panel):
        lighter = Outline(value)
    elif hasattr(value, "endog_names") and hasattr(value, "_panel"):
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
        elif _size(value) >= model._panel.nobs:
            vars(lighter)[name] = None
    names = getattr(model, "_param_names", None) or model._panel.names
    lighter.data = SimpleNamespace(endog=None, exog=None, param_names=names)
    lighter.endog = lighter.exog = None
    lighter.fit = refuse_without_data
    return lighter


def _size(value: Any) -> int:
    """The entries of an array, or of the largest that a record holds."""
    if is_dataclass(value):
        return max(map(_size, vars(value).values()), default=0)
    return value.size if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else 0
