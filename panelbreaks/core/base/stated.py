"""Give any model the effects that its formula states, after a bar or as dummies."""

import inspect
from dataclasses import replace
from typing import Any, TypeVar

from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.options import as_list, squeeze
from panelbreaks.core.regression.specification import ROLES

Built = TypeVar("Built")
_WORDS = {"twoway": "entity and time", "entity": "entity", "time": "only time", "none": "no"}
#: What stands in for time effects in a model that has this option and no ``effects``.
_INSTEAD = {"demean": "demean=True removes each period's mean", "csa": "csa=True adds averages"}


def kept_dummies(options: dict[str, Any]) -> bool | list[str]:
    """The dummies that stay regressors: all with ``effects="none"``, else those in ``fixed``."""
    return options.get("effects") == "none" or [str(t) for t in as_list(options.get("fixed"))]


def build(model: type[Built], panel: Panel, options: dict[str, Any]) -> Built:
    """``model`` on ``panel``, with the effects of its formula; an error if it cannot have them."""
    construct: Any = model
    if panel.stated_effects is None and not panel.dummies:
        return construct(panel, None, **options)
    parameters = inspect.signature(model).parameters
    default = parameters["effects"].default if "effects" in parameters else "entity"
    effects = _wanted(panel, options.get("effects"), default)
    asked = f"The formula asks for {_WORDS.get(effects, 'entity')} effects"
    if "entity" in ROLES[effects] and (
        options.get("trend") == "n" or options.get("constant") is False
    ):
        raise OptionError(f"{asked}, but the options remove the entities' constants; drop one.")
    panel, options = _note_dummies(panel, options, effects)
    if "effects" not in parameters:
        if effects == "entity":
            return construct(panel, None, **options)
        instead = "".join(f"; {text}" for name, text in _INSTEAD.items() if name in parameters)
        raise OptionError(
            f"{asked}, but {model.__name__} always has entity effects, and has no time effects. "
            f"Leave the time variable and its dummies out of the formula{instead}."
        )
    if effects not in construct._allowed_effects:
        raise OptionError(
            f"{asked}, which {model.__name__} cannot have: effects must be one of "
            f"{listing(map(repr, construct._allowed_effects))}."
        )
    return construct(panel, None, **options | {"effects": effects})


def _wanted(panel: Panel, given: Any, default: str) -> str:
    """The effects that the bar, the dummies and the option come to."""
    stated, dummies = panel.stated_effects, set(panel.dummies or ())
    if given is not None and (not isinstance(given, str) or given not in ROLES):
        raise OptionError(f"effects must be one of {listing(map(repr, ROLES))}; got {given!r}.")
    if given and stated and set(ROLES[given]) not in ({*ROLES[stated]}, {*ROLES[stated], *dummies}):
        raise OptionError(
            f"The formula asks for {_WORDS[stated]} effects, but effects={given!r}. Give one of "
            "the two."
        )
    # Period dummies alone add to the model's usual effects, as with Stata's xtreg and i.year.
    base = given or stated or ("entity" if "entity" in dummies else default)
    roles = {*ROLES[base], *dummies}
    if roles == set(ROLES[base]):
        return base
    if base == "regime":
        raise OptionError("effects='regime' cannot be combined with period dummies; drop one.")
    return EFFECTS["entity" in roles, "time" in roles]


def _note_dummies(
    panel: Panel, options: dict[str, Any], effects: str
) -> tuple[Panel, dict[str, Any]]:
    """Say which terms became effects. Being effects, they are partialled out already."""
    terms = [term for found in (panel.dummies or {}).values() for term in found]
    if not terms:
        return panel, options
    note = f"The model has {_WORDS.get(effects, 'entity')} effects, which stand in for "
    if "partial" in options:
        gone = {squeeze(term).partition("[")[0] for term in terms}
        left = [term for term in as_list(options["partial"]) if squeeze(term) not in gone]
        options = options | {"partial": left}
    return replace(panel, remarks=(*panel.remarks, f"{note}{listing(terms, 4)}.")), options
