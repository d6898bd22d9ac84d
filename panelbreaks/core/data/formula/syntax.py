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
_PIECE = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[][(){}|]""")


@dataclass(frozen=True)
class Formula:
    """A formula's parts. ``after_bar`` is the text after ``|``, as in fixest."""

    outcome: str
    terms: tuple[Term, ...]
    after_bar: str | None
    keywords: frozenset[str]
    cautions: tuple[str, ...]

    def effects(self, keys: Keys) -> str | None:
        """The effects that the formula states, or None if it states none."""
        if self.after_bar is None and not self.keywords:
            return None
        roles = {frozenset(map(squeeze, keys.entities.names)): "entity"}
        roles[frozenset(map(squeeze, keys.periods.names))] = "time"
        found = set(self.keywords)
        for part in [] if self.after_bar in (None, "0") else str(self.after_bar).split("+"):
            role = roles.get(frozenset(_bare(name) for name in re.split(r"[\^:]", part)))
            if role is None:
                entity, time = "^".join(map(str, keys.entities.names)), keys.periods.name
                raise OptionError(
                    f"After '|' the formula has {part.strip()!r}, but only the panel's keys can "
                    f"stand there: '| {entity}', '| {time}' or '| {entity} + {time}'. Write other "
                    "dummies as a term, C(name), and a logical or as I(a | b). Instruments and "
                    "varying slopes are not supported."
                )
            found.add(role)
        return EFFECTS["entity" in found, "time" in found]


def _bare(name: str) -> str:
    """A column's name without ``C()`` or ``Q("")`` around it."""
    name = squeeze(name)
    while match := re.fullmatch(r"""C\((.*)\)|Q\(['"](.*)['"]\)|`(.*)`""", name):
        name = match[match.lastindex or 0]
    return name


def parse(formula: Any) -> Formula:
    """The parts of a formula; a formula without ``~`` is an outcome alone."""
    if not isinstance(formula, str):
        raise OptionError(
            f"formula must be a string such as 'y ~ x'; got {type(formula).__name__}."
        )
    return _parse(formula)


@lru_cache(maxsize=256)  # a simulation reads one formula thousands of times
def _parse(formula: str) -> Formula:
    text, after_bar = _split_at_bar(formula)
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


def _split_at_bar(formula: str) -> tuple[str, str | None]:
    """The text on each side of the first ``|`` that is outside brackets and quotes."""
    depth = 0
    for piece in _PIECE.finditer(formula):
        depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if piece[0] == "|" and depth == 0:
            return formula[: piece.start()], formula[piece.end() :].strip()
    return formula, None


def _idle_powers(node: Any) -> Iterator[str]:
    """Cautions about ``x**2``, which patsy reads as x interacted with itself: plain x."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        base, power = (part.token.extra for part in node.args)
        yield f"In a formula {base}**{power} is just {base}. For a power write I({base}**{power})."
    for part in node.args:
        yield from _idle_powers(part)
