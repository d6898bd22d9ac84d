"""Split a formula into its outcome, its terms and the effects that it states."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from panelbreaks.core.data.formula import habits
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.errors import OptionError
from panelbreaks.core.options import squeeze

#: The factors whose product a term is; the intercept has none.
Term = tuple[str, ...]
#: The name of the effects, by whether entities and whether periods have their own constants.
EFFECTS = {
    (True, True): "twoway",
    (True, False): "entity",
    (False, True): "time",
    (False, False): "none",
}
_LINEARMODELS = {
    ("EntityEffects",): "entity",
    ("FixedEffects",): "entity",
    ("TimeEffects",): "time",
}
_PIECE = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|[][(){}|+^:,~]""")


@dataclass(frozen=True)
class Formula:
    """A formula's parts. ``after_bar`` is the text after ``|``, as in fixest."""

    outcome: str
    terms: tuple[Term, ...]
    after_bar: str | None
    keywords: frozenset[str]
    cautions: tuple[str, ...]

    def stated(self, keys: Keys) -> "Stated":
        """The effects that the formula states, after a bar or in linearmodels' words."""
        if self.after_bar is None and not self.keywords:
            return Stated()
        roles = {frozenset(map(squeeze, keys.entities.names)): "entity"}
        roles[frozenset(map(squeeze, keys.periods.names))] = "time"
        found, crossings, trends = set(self.keywords), [], []
        for part in [] if self.after_bar in (None, "0") else _split(str(self.after_bar), "+"):
            if len(_split(part, "|~")) > 1:
                raise OptionError(
                    f"After '|' the formula has {part!r}, but instruments are not supported. Test "
                    "the first stage and the reduced form, each as a regression of its own."
                )
            varying = re.fullmatch(r"([^\[\]]*)\[+(.*?)\]+", part)
            names = tuple(map(_bare, _split(varying[1] if varying else part, "^:")))
            role = roles.get(frozenset(map(squeeze, names)))
            if varying and role != "entity":
                raise OptionError(
                    f"After '|' the formula has {part!r}, but only an entity can have its own "
                    f"trend there. Write other slopes as a term: C({varying[1]}):{varying[2]}."
                )
            trends += _split(varying[2], ",") if varying else []
            if role is None:
                crossings.append(names)
            else:
                found.add(role)
        return Stated(EFFECTS["entity" in found, "time" in found], tuple(crossings), tuple(trends))


@dataclass(frozen=True)
class Stated:
    """The effects after a bar.

    Attributes
    ----------
    effects : str or None
        Those of entities and periods; None if the formula states no effects.
    crossings : tuple
        The columns that each other effect crosses.
    trends : tuple of str
        The factors in brackets after the entity.
    """

    effects: str | None = None
    crossings: tuple[tuple[str, ...], ...] = ()
    trends: tuple[str, ...] = ()


def _bare(name: str) -> str:
    """A column's name without ``C()`` or ``Q("")`` around it."""
    while match := re.fullmatch(r"""C\((.*)\)|Q\(\s*['"](.*)['"]\s*\)|`(.*)`""", name.strip()):
        name = match[match.lastindex or 0]
        if match.lastindex != 1:
            return name
    return name.strip()


def _split(text: str, signs: str) -> list[str]:
    """The parts of ``text`` between any of ``signs`` that stand outside brackets and quotes."""
    parts, depth, start = [], 0, 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if piece[0] in signs and depth == 0:
            parts.append(text[start : piece.start()].strip())
            start = piece.end()
    return [*parts, text[start:].strip()]


def parse(formula: Any) -> Formula:
    """The parts of a formula; a formula without ``~`` is an outcome alone."""
    if not isinstance(formula, str):
        raise OptionError(
            f"formula must be a string such as 'y ~ x'; got {type(formula).__name__}."
        )
    return _parse(formula)


@lru_cache(maxsize=256)  # a simulation reads one formula thousands of times
def _parse(formula: str) -> Formula:
    text, *rest = _split(formula, "|")
    after_bar = " | ".join(rest) if rest else None
    try:
        description = patsy.ModelDesc.from_formula(text)
        if not description.lhs_termlist and not text.lstrip().startswith("~"):
            description = patsy.ModelDesc.from_formula(f"{text} ~ 1")
        powers = list(_idle_powers(parse_formula(text))) if "**" in text else []
    except (patsy.PatsyError, SyntaxError) as error:
        advice = habits.for_unreadable(formula)
        raise OptionError(f"The formula {formula!r} cannot be read. {advice}{error}") from error
    outcome = description.lhs_termlist
    if len(outcome) != 1 or len(outcome[0].factors) != 1:
        raise OptionError(
            f"The formula {formula!r} must have one outcome left of '~'. Arithmetic there goes "
            "inside I(), as in I(gdp / pop), and a name with signs in it inside Q('...')."
        )
    terms = [tuple(f.name() for f in term.factors) for term in description.rhs_termlist]
    return Formula(
        outcome[0].factors[0].name(),
        tuple(term for term in terms if term not in _LINEARMODELS),
        after_bar,
        frozenset(_LINEARMODELS[term] for term in terms if term in _LINEARMODELS),
        tuple(powers),
    )


def _idle_powers(node: Any) -> Iterator[str]:
    """Cautions about ``x**2``, which patsy reads as x interacted with itself: plain x."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        base, power = (part.token.extra for part in node.args)
        yield f"In a formula {base}**{power} is just {base}. For a power write I({base}**{power})."
    for part in node.args:
        yield from _idle_powers(part)
