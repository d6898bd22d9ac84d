"""The terms of a fit's formula, from the structure that patsy or formulaic made of it."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any

from panelbreaks.core.data.fitted.record import TypedTerm
from panelbreaks.core.data.formula import quoted
from panelbreaks.core.data.formula.spelling import literal

#: A string, which stays as it is, or a name in formulaic's backticks.
_BACKTICKS = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|`([^`]*)`""")
#: NumPy's functions that formulaic provides under their bare names.
_NUMPY = ("log", "log10", "log2", "exp", "exp2")
_CONTRASTS = {"treatment": "Treatment", "sum": "Sum", "helmert": "Helmert", "poly": "Poly"}
_EFFECTS = ("EntityEffects", "FixedEffects", "TimeEffects")


def terms_of_fit(result: Any, package: str, names: Sequence[str]) -> list[TypedTerm]:
    """The terms of a fit whose coefficients have these ``names``; none without a formula."""
    if package == "pyfixest":
        return terms_of_text(result._fml.partition("|")[0].partition("~")[2], names)
    model = getattr(result, "model", None)
    if package == "linearmodels":
        text = getattr(model, "formula", None)
        return terms_of_text(flattened(text).partition("~")[2], names) if text else []
    spec = spec_of(model)
    if spec is None or len(spec.column_names) > len(names):
        return []
    return terms_of_spec(spec, dict(zip(spec.column_names, names, strict=False)))


def spec_of(model: Any) -> Any:
    """What patsy or formulaic made of a statsmodels model's formula, or None."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def flattened(formula: str) -> str:
    """A formula of linearmodels with both sides of ``[x ~ z]`` as plain terms."""
    return re.sub(r"\[([^~\[]*)~([^~\]]*)\]", r"\1 + \2", formula)


def terms_of_spec(spec: Any, names: Mapping[str, str]) -> list[TypedTerm]:
    """The terms of patsy's ``DesignInfo`` or formulaic's ``ModelSpec``, without the intercept.

    ``names`` gives the fit's name for each column of the design that it kept.
    """
    if hasattr(spec, "term_slices") and hasattr(spec, "factor_infos"):
        found = [
            (
                tuple(map(_patsy_code, term.factors)),
                spec.column_names[part],
                all(spec.factor_infos[factor].type == "categorical" for factor in term.factors),
            )
            for term, part in spec.term_slices.items()
        ]
    else:
        found = [
            (_formulaic_codes(each.term), each.columns, _is_categorical(each.term, spec))
            for each in spec.structure
        ]
    return [
        TypedTerm(factors, tuple(names[c] for c in columns if c in names), categorical)
        for factors, columns, categorical in found
        if factors
    ]


def terms_of_text(text: str, names: Iterable[str] = ()) -> list[TypedTerm]:
    """The terms of one side of a formula for formulaic, where the fit kept only the text.

    A term owns those of the column ``names`` that formulaic would print for it.
    """
    formulaic = import_module("formulaic")  # the package that made this fit depends on it
    try:
        terms = sorted(formulaic.Formula(text), key=lambda term: len(term.factors))
    except formulaic.errors.FormulaicError:
        return []  # as with ".", whose terms are headers
    found, free = [], list(names)
    for term in reversed(terms):  # the levels of a shorter term could match a longer one's names
        codes = _formulaic_codes(term)
        if not codes or term.factors[0].expr in _EFFECTS:
            continue
        printed = [re.escape(factor.expr) + r"(\[.*\])?" for factor in term.factors]
        matches = [m for name in free if (m := re.fullmatch(":".join(printed), name, re.S))]
        columns = tuple(match[0] for match in matches)
        free = [name for name in free if name not in columns]
        levelled = bool(matches) and all(matches[0].groups())
        labelled = all(not code.endswith(")") or code.startswith(("C(", "Q(")) for code in codes)
        found.append(TypedTerm(codes, columns, levelled and labelled))
    return found[::-1]


def only_factor(terms: Sequence[TypedTerm]) -> str | None:
    """The code of an outcome: the one factor of the one term."""
    return terms[0].code if len(terms) == 1 and len(terms[0].factors) == 1 else None


def _patsy_code(factor: Any) -> str:
    """A factor that a program looked up by its header has no code."""
    return str(factor.code) if hasattr(factor, "code") else quoted(factor.name())


def _is_categorical(term: Any, spec: Any) -> bool:
    """Whether a term is nothing but levels. pyfixest's ``i(g, x)`` holds slopes or an event."""
    states = [spec.encoder_state.get(factor.expr) for factor in term.factors]
    plain = len(_formulaic_codes(term)) == len(term.factors)
    return plain and all(state and state[0].value == "categorical" for state in states)


def _formulaic_codes(term: Any) -> tuple[str, ...]:
    codes: list[str] = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            codes.append(quoted(factor.expr))
        elif factor.eval_method.value == "python":
            codes += _in_our_language(factor.expr)
    return tuple(codes)


def _in_our_language(code: str) -> list[str]:
    """The factors that stand for one of formulaic's; pyfixest's ``i(g, x)`` takes two."""
    code = _BACKTICKS.sub(lambda match: match[1] or f"Q({literal(match[2])})", code)
    try:
        node = _Respeller().visit(ast.parse(code.strip(), mode="eval").body)
    except SyntaxError:
        return [quoted(code)]
    match node:
        case ast.Call(ast.Name("i"), [first, *rest], keywords):
            options = {each.arg: ast.unparse(each.value) for each in keywords}
            base = f", Treatment({options['ref']})" if "ref" in options and not rest else ""
            return [
                f"C({ast.unparse(first)}{base})",
                *(as_factor(ast.unparse(each)) for each in rest),
            ]
    return [as_factor(ast.unparse(node))]


def as_factor(code: str) -> str:
    """An expression as a factor: arithmetic needs ``I()``, or a formula would read its signs."""
    node = ast.parse(code.strip(), mode="eval").body
    whole = isinstance(node, ast.Name | ast.Call | ast.Attribute | ast.Subscript)
    return code if whole else f"I({code})"


class _Respeller(ast.NodeTransformer):
    """Writes formulaic's own functions and contrasts as NumPy's and patsy's."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func:
            case ast.Name(name) if name in _NUMPY:
                node.func = ast.Attribute(ast.Name("np"), name)
            case ast.Name("Treatment"):
                node.args += [each.value for each in node.keywords]
                node.keywords = []
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        match node:
            case ast.Attribute(ast.Name("contr"), name) if name in _CONTRASTS:
                return ast.Name(_CONTRASTS[name])
        return self.generic_visit(node)
