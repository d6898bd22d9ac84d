"""Give a model the effects that its formula states."""

import inspect
from dataclasses import replace
from typing import Any, TypeVar

from panelbreaks.core.base.keywords import keywords
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, listing, warn
from panelbreaks.core.options import as_list, squeeze
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.specification import ROLES

Built = TypeVar("Built")
_WORDS = {"twoway": "entity and time", "entity": "entity", "time": "only time", "none": "no"}
#: What stands in for time effects in a model that has this option and no ``effects``.
_INSTEAD = {"csa": "csa=True adds averages"}


def kept_dummies(options: dict[str, Any]) -> bool | list[str]:
    """The dummies that stay regressors: all with ``effects="none"``, else those in ``fixed``."""
    return options.get("effects") == "none" or [str(t) for t in as_list(options.get("fixed"))]


def build(model: type[Built], panel: Panel, options: dict[str, Any]) -> Built:
    """``model`` on ``panel``, with the effects of its formula; an error if it cannot have them."""
    construct: Any = model
    parameters = inspect.signature(construct.__init__).parameters
    for name, stated in (
        ("absorb", panel.auxiliary.absorbed),
        ("entity_trends", panel.stated_trends),
    ):
        if stated and name not in parameters and "**" not in keywords(construct, "__init__"):
            raise OptionError(
                f"The formula has effects or trends that need the option {name!r}, which "
                f"{model.__name__} lacks. PanelRegression and the tests of slopes have it."
            )
    if panel.stated_effects is None and not panel.dummies:
        return construct(panel, None, **options)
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
    if effects not in construct.allowed_effects and panel.auxiliary.absorbed:
        panel, effects = with_entity_effects(model, panel, effects)
    if effects not in construct.allowed_effects:
        raise OptionError(
            f"{asked}, which {model.__name__} cannot have: effects must be one of "
            f"{listing(map(repr, construct.allowed_effects))}."
        )
    return construct(panel, None, **options | {"effects": effects})


def with_entity_effects(model: type, panel: Panel, effects: str) -> tuple[Panel, str]:
    """The effects with the entities' added, for a test that needs them, and a note that says so."""
    added = caution(
        "entity-effects-added",
        f"{model.__name__} needs entity effects, so it adds them to your regression. Its slopes "
        "are those of that other model.",
    )
    return replace(panel, remarks=(*panel.remarks, warn(added))), EFFECTS[
        True, "time" in ROLES[effects]
    ]


def _wanted(panel: Panel, given: Any, default: str) -> str:
    """The effects that the bar, the dummies and the option come to."""
    stated, dummies = panel.stated_effects, set(panel.dummies or ()) & {"entity", "time"}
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
    held = [] if effects == "none" else [_WORDS.get(effects, "entity").removeprefix("only ")]
    held += [factor.name for factor in panel.auxiliary.absorbed]
    trends = " and trends" if panel.stated_trends else ""
    words = (
        " and ".join(held) if len(held) > 1 or effects == "none" else _WORDS.get(effects, "entity")
    )
    text = f"The model has {words} effects{trends}, which stand in for {listing(terms, 4)}."
    if "partial" in options:
        gone = {squeeze(term).partition("[")[0] for term in terms}
        left = [term for term in as_list(options["partial"]) if squeeze(term) not in gone]
        options = options | {"partial": left}
    return replace(panel, remarks=(*panel.remarks, note("dummies-absorbed", text))), options
