"""Read an expression as a weighted sum of one variable's lags: ``D(x)`` is ``x - L(x)``."""

import ast
from dataclasses import dataclass
from functools import lru_cache

#: The weight on each lag; a negative lag is a lead.
Polynomial = dict[int, float]
DIFFERENCE: Polynomial = {0: 1.0, 1: -1.0}

#: The source of a plain number.
_CONSTANT = ""


@dataclass(frozen=True)
class Shifted:
    """An expression in terms of its ``source``, the same expression without lags or scale.

    Attributes
    ----------
    weights : Polynomial
        An expression that mixes periods in other ways, as ``L(x) * z``, has its longest lag.
    reads, reads_earlier : frozenset of str
        The variables in it, and those of them that it takes from an earlier period.
    """

    source: str
    weights: Polynomial
    reads: frozenset[str]
    reads_earlier: frozenset[str]


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    """The product of two lag polynomials."""
    return _added([{a + b: v * w} for a, v in first.items() for b, w in second.items()])


def _added(parts: list[Polynomial]) -> Polynomial:
    lags = sorted({lag for part in parts for lag in part})
    sums = {lag: sum(part.get(lag, 0.0) for part in parts) for lag in lags}
    return {lag: weight for lag, weight in sums.items() if weight != 0}


def gain(weights: Polynomial) -> float:
    """What a lasting unit change in the source does to the expression; zero for a difference."""
    total = sum(weights.values())
    return total if abs(total) > 1e-9 * max(map(abs, weights.values())) else 0.0


def undifferenced(weights: Polynomial) -> Polynomial:
    """The polynomial whose first difference has these weights, which must have no `gain`."""
    lags = range(min(weights), max(weights))
    return _added([{lag: sum(w for at, w in weights.items() if at <= lag)} for lag in lags])


@lru_cache(maxsize=4096)
def read_shifts(code: str) -> Shifted:
    """The lags in an expression that a formula has evaluated. Nothing is evaluated here."""
    stripper = _WithoutLags()
    stripper.visit(_tree(code))
    parts = {name: w for name, w in _linear(_tree(code)).items() if name != _CONSTANT and w}
    if len(parts) != 1:
        parts = _indivisible(_tree(code))
    ((source, weights),) = parts.items()
    reads = frozenset(name for name, _ in stripper.seen)
    return Shifted(source, weights, reads, frozenset(n for n, lag in stripper.seen if lag > 0))


def _tree(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def _order(node: ast.expr, operator: str) -> int | None:
    """The k of ``L(x, k)`` or ``D(x, k)``, if ``node`` is that call and k is written out."""
    if not (isinstance(node, ast.Call) and getattr(node.func, "id", "") == operator and node.args):
        return None
    given = [*node.args[1:], *(each.value for each in node.keywords)]
    try:
        return int(ast.literal_eval(given[0])) if given else 1
    except (ValueError, TypeError):
        return None


def _linear(node: ast.expr) -> dict[str, Polynomial]:
    """The polynomial of each source."""
    match node:
        case ast.Constant(int() | float() as value):
            return {_CONSTANT: {0: float(value)}}
        case ast.Call(ast.Name("I" | "center"), [inner], []):
            return _linear(inner)
        case ast.Call(args=[inner, *_]) if (lag := _order(node, "L")) is not None:
            return _scaled(_linear(inner), {lag: 1.0})
        case ast.Call(args=[inner, *_]) if (order := _order(node, "D")) is not None:
            parts = _linear(inner)
            for _ in range(order):
                parts = _scaled(parts, DIFFERENCE)
            return parts
        case ast.UnaryOp(ast.USub(), inner):
            return _scaled(_linear(inner), {0: -1.0})
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            first = _linear(left)
            second = _scaled(_linear(right), {0: 1.0 if isinstance(sign, ast.Add) else -1.0})
            return {n: _added([first.get(n, {}), second.get(n, {})]) for n in first | second}
        case ast.BinOp(left, ast.Mult() | ast.Div() as operation, right):
            first, second = _linear(left), _linear(right)
            dividing = isinstance(operation, ast.Div)
            if factor := _number(second):
                return _scaled(first, {0: 1 / factor if dividing else factor})
            if (factor := _number(first)) and not dividing:
                return _scaled(second, {0: factor})
    return _indivisible(node)


def _number(parts: dict[str, Polynomial]) -> float:
    """The value of a plain number, and zero for anything else."""
    return sum(parts[_CONSTANT].values()) if list(parts) == [_CONSTANT] else 0.0


def _scaled(parts: dict[str, Polynomial], by: Polynomial) -> dict[str, Polynomial]:
    return {source: times(weights, by) for source, weights in parts.items()}


def _indivisible(node: ast.expr) -> dict[str, Polynomial]:
    """An expression as a source of its own: ``np.log(L(x))`` is ``np.log(x)`` at lag one."""
    stripper = _WithoutLags()
    bare = stripper.visit(_tree(ast.unparse(node)))
    source = " * ".join(sorted(_factors(bare))) or "1"
    return {source: {max((lag for _, lag in stripper.seen), default=0): 1.0}}


def _factors(node: ast.expr) -> list[str]:
    """The parts of a product, so that their order does not matter."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return _factors(node.left) + _factors(node.right)
    text = ast.unparse(node)
    if text == "1":
        return []
    return [f"({text})" if isinstance(node, ast.BinOp | ast.Compare) else text]


class _WithoutLags(ast.NodeTransformer):
    """Takes ``L`` and ``I`` out of an expression, and lists each variable with its lag."""

    def __init__(self) -> None:
        self.lag = 0
        self.seen: set[tuple[str, int]] = set()

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id != "np":
            self.seen.add((node.id, self.lag))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id != "np":  # a dotted header
            self.seen.add((ast.unparse(node), self.lag))
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(label)]):
                self.seen.add((str(label), self.lag))
                return ast.Name(str(label)) if str(label).isidentifier() else node
            case ast.Call(ast.Name("I"), [inner], []):
                return self.visit(inner)
        if (lag := _order(node, "L")) is not None:
            self.lag += lag
            inner = self.visit(node.args[0])
            self.lag -= lag
            return inner
        if isinstance(node.func, ast.Attribute):
            node.func.value = self.visit(node.func.value)
        node.args = [self.visit(each) for each in node.args]
        node.keywords = [self.visit(each) for each in node.keywords]
        return node
