"""Split a formula into its outcome, its terms and the effects that it states."""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from panelbreaks.core.data.formula import habits
from panelbreaks.core.data.formula.spelling import quoted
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
_PIECE = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|[][(){}|+^:,~-]""")


@dataclass(frozen=True)
class Formula:
    """A formula's parts. ``after_bar`` is the text of the effects after ``|``, as in fixest.

    The ``endogenous`` terms are among ``terms``, and the ``instruments`` are not.
    """

    outcome: str
    terms: tuple[Term, ...]
    after_bar: str | None
    keywords: frozenset[str]
    cautions: tuple[str, ...]
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    #: The columns of the levels that ``ref=`` leaves out.
    base_columns: tuple[str, ...] = ()

    def with_fixest_interactions(self) -> "Formula":
        """With ``i(g)``, ``i(g, x)`` and their ``ref=`` in patsy's spelling."""
        bases: list[str] = []

        def respelled(terms: Sequence[Term]) -> tuple[Term, ...]:
            return tuple(tuple(f for c in term for f in _of_fixest(c, bases)) for term in terms)

        terms, endogenous, excluded = map(
            respelled, (self.terms, self.endogenous, self.instruments)
        )
        return replace(
            self,
            terms=terms,
            endogenous=endogenous,
            instruments=excluded,
            base_columns=tuple(bases),
        )

    def stated(self, keys: Keys) -> "Stated":
        """The effects that the formula states, after a bar or in linearmodels' words."""
        if self.after_bar is None and not self.keywords:
            return Stated()
        roles = {frozenset(map(squeeze, keys.entities.names)): "entity"}
        roles[frozenset(map(squeeze, keys.periods.names))] = "time"
        found, crossings, trends, slopes = set(self.keywords), [], [], []
        for part in [] if self.after_bar in (None, "0") else _split(str(self.after_bar), "+"):
            varying = re.fullmatch(r"([^\[\]]*)(\[+)(.*?)\]+", part)
            names = tuple(map(_bare, _split(varying[1] if varying else part, "^:")))
            role = roles.get(frozenset(map(squeeze, names)))
            codes = _split(varying[3], ",") if varying else []
            if role == "entity":
                trends += codes
            else:
                groups = [f"C({quoted(name)})" for name in names]
                slopes += [(*groups, code) for code in codes]
                if varying and varying[2] == "[[":  # fixest's slopes without the groups' constants
                    continue
            if role is None:
                crossings.append(names)
            else:
                found.add(role)
        effects = EFFECTS["entity" in found, "time" in found]
        return Stated(effects, tuple(crossings), tuple(trends), tuple(slopes))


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
    group_slopes : tuple
        The terms for those in brackets after any other effect.
    """

    effects: str | None = None
    crossings: tuple[tuple[str, ...], ...] = ()
    trends: tuple[str, ...] = ()
    group_slopes: tuple[Term, ...] = ()


def _of_fixest(code: str, bases: list[str]) -> list[str]:
    """The factors that stand for one; the column of an interaction's base goes to ``bases``."""
    try:
        node = ast.parse(code.strip(), mode="eval").body if "i" in code else None
    except SyntaxError:
        return [code]
    match node:
        case ast.Call(ast.Name("i"), [group, *slope], []) if len(slope) < 2:
            return [f"C({ast.unparse(group)})", *map(ast.unparse, slope)]
        case ast.Call(ast.Name("i"), [group, *slope], [ast.keyword("ref", ref)]) if len(slope) < 2:
            with suppress(ValueError):
                base = ast.literal_eval(ref)
                factor = f"C({ast.unparse(group)}, Treatment({base!r}))"
                levels = [base, float(base)] if isinstance(base, int) else [base]
                bases += [f"{factor}[{level}]:{ast.unparse(x)}" for x in slope for level in levels]
                return [factor, *map(ast.unparse, slope)]
    return [code]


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
    text, after_bar, first_stage = _parts(formula)
    try:
        endogenous, instruments = (_terms_of(side) for side in first_stage or ("1", "1"))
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
    if first_stage:
        _check_first_stage(terms, endogenous, instruments)
    return Formula(
        outcome[0].factors[0].name(),
        tuple(term for term in terms if term not in _LINEARMODELS),
        after_bar,
        frozenset(_LINEARMODELS[term] for term in terms if term in _LINEARMODELS),
        tuple(powers),
        tuple(term for term in terms if set(term) in map(set, endogenous)),
        instruments,
    )


def _parts(formula: str) -> tuple[str, str | None, list[str]]:
    """The regression with its endogenous terms, the effects, and both sides of any first stage.

    That is a part of its own, as in fixest, or a term in square brackets, as in linearmodels.
    """
    text, *rest = _split(formula, "|")
    effects = [part for part in rest if len(_split(part, "~")) == 1]
    stages = [_split(part, "~") for part in rest if part not in effects]
    if stages:
        outcome, *controls = _split(text, "~")
        text = f"{outcome} ~ {' + '.join([stages[0][0], *filter(None, controls)])}"
    for term in _split(text, "~+-"):
        if term[:1] + term[-1:] == "[]" and len(sides := _split(term[1:-1], "~")) > 1:
            text, stages = text.replace(term, f"({sides[0]})"), [*stages, sides]
    if len(effects) > 1 or len(stages) > 1 or any(len(s) != 2 or "" in s for s in stages):
        raise OptionError(
            f"The formula {formula!r} cannot be read. It may have one part for effects and one for "
            "instruments, as in 'y ~ w | firm + year | x1 + x2 ~ z1 + z2'."
        )
    return text, effects[0] if effects else None, stages[0] if stages else []


def _terms_of(text: str) -> tuple[Term, ...]:
    """The terms of one side of a first stage."""
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    return tuple(tuple(f.name() for f in term.factors) for term in terms if term.factors)


def _check_first_stage(
    terms: Sequence[Term], endogenous: Sequence[Term], instruments: Sequence[Term]
) -> None:
    if not endogenous or not instruments:
        raise OptionError("A first stage needs a regressor and an instrument, as in 'x ~ z'.")
    for term in instruments:
        if set(term) in map(set, terms):
            role = "instrumented" if set(term) in map(set, endogenous) else "a control"
            raise OptionError(
                f"The instrument {':'.join(term)} is also {role}. An instrument must be excluded "
                "from the regression; the controls enter the first stage by themselves."
            )


def _idle_powers(node: Any) -> Iterator[str]:
    """Cautions about ``x**2``, which patsy reads as x interacted with itself: plain x."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        base, power = (part.token.extra for part in node.args)
        yield f"In a formula {base}**{power} is just {base}. For a power write I({base}**{power})."
    for part in node.args:
        yield from _idle_powers(part)
