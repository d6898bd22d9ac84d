"""Evaluate the factors of a formula, such as ``center(L(np.log(gdp)))``, on every row.

A factor is Python. Its syntax tree is walked here, not handed to ``eval`` whole, so that each
step can keep a missing value missing and can notice the habits of other tools.
"""

import ast
import builtins
import operator
from collections.abc import Mapping
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula import habits
from panelbreaks.core.data.formula.memory import Memory
from panelbreaks.core.data.formula.operators import Reading, TimeOperators, is_stateful, transform
from panelbreaks.core.data.formula.unknown import Tracked, Tracker, truth, union
from panelbreaks.core.data.formula.variables import Variable, as_variable
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.errors import DataError, PanelError

_PROVIDED = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@lru_cache(maxsize=1024)
def _tree(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


class Evaluator:
    """Evaluates factors on one frame.

    Parameters
    ----------
    frame, keys
    names : mapping
        The caller's variables, for names that are not columns.
    memory : Memory, optional
        That of a fit, to apply its formula to new data. Without it the evaluator learns, from
        the rows in ``sample``, and fills its own.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        keys: Keys,
        names: Mapping[str, Any],
        memory: Memory | None = None,
    ) -> None:
        self.frame, self.keys, self.names = frame, keys, names
        self.learning, self.memory = memory is None, memory or Memory()
        self.sample: BoolArray = keys.complete
        #: The factors that hold a stateful transform, and so depend on ``sample``.
        self.stateful: set[str] = set()
        self.cautions: dict[str, None] = {}
        self._track = Tracker(len(frame))

    def __call__(self, code: str) -> Variable:
        """The values of one factor."""
        self._code, self._reading = code, Reading(self.frame)
        reading = self._reading
        try:
            with np.errstate(all="ignore"):
                result = self._visit(_tree(code))
            variable = as_variable(code, result.value, self.frame.index)
        except Exception as error:
            raise self._explain(error) from error
        if isinstance(variable.values, pd.Series):
            source = next(iter(reading.used)) if len(reading.used) == 1 else code
            frames.refuse_numbers_as_text(variable.values, source)
        if result.hidden is not None:
            variable.missing = variable.missing | result.hidden
        if variable.missing.any():
            reading.account_for(variable.missing)
            variable.missing_in_data = variable.missing & reading.missing
        variable.made_missing = reading.made_missing
        return variable

    def _lookup(self, name: str) -> Any:
        """A column, or else one of the caller's variables."""
        from_fit = not self.learning and name in self.names
        if frames.has_column(self.frame, name) and not from_fit:
            return self._reading.column(name)
        if name not in self.names and name not in _PROVIDED:
            raise NameError(name=name)
        return self._variable(name)

    def _variable(self, name: str) -> Any:
        if name not in self.names:
            return _PROVIDED[name]
        value = self.names[name]
        sized = isinstance(value, list | tuple) and len(value) == len(self.frame)
        if self.learning and (sized or self._track.is_column(value)):
            self.memory.outside.add(name)
        elif self.learning:
            self.memory.keep(name, value)
        return value

    def _caution(self, advice: str) -> None:
        if advice:
            self.cautions[f"In the term {self._code}: {advice}"] = None

    def _visit(self, node: ast.expr) -> Tracked:
        match node:
            case ast.Constant(value):
                return Tracked(value)
            case ast.Name(name):
                return Tracked(self._lookup(name))
            case ast.Attribute():
                return self._attribute(node)
            case ast.Call():
                return self._call(node)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._operate(op, [self._visit(operand)])
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return self._operate(op, [self._visit(left), self._visit(right)])
            case ast.List(items) | ast.Tuple(items):
                parts = self._visit_all(items)
                values = [each.value for each in parts]
                hidden = union(*(each.hidden for each in parts))
                return Tracked(values if isinstance(node, ast.List) else tuple(values), hidden)
            case ast.Subscript(whole, part):
                owner, index = self._visit(whole), self._visit(part)
                value = owner.value[index.value]
                return self._track.called(value, "", [Tracked(None, owner.hidden), index])
        return Tracked(self._as_python(node))

    def _visit_all(self, nodes: list[ast.expr]) -> list[Tracked]:
        found = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values, hidden = self._visit(node.value)
                found += [Tracked(value, hidden) for value in values]
            else:
                found.append(self._visit(node))
        return found

    def _as_python(self, node: ast.expr) -> Any:
        """Any other expression, such as a lambda or a comprehension."""
        parts = list(ast.walk(node))
        called = {getattr(each.func, "id", "") for each in parts if isinstance(each, ast.Call)}
        names = [each for each in parts if isinstance(each, ast.Name)]
        own = {each.id for each in names if isinstance(each.ctx, ast.Store)}
        own |= {each.arg for each in parts if isinstance(each, ast.arg)}
        scope = {
            name: self._untracked(name) if name in called else self._lookup(name)
            for name in {each.id for each in names} - own
        }
        return eval(compile(ast.Expression(node), "<formula>", "eval"), scope)

    def _untracked(self, name: str) -> Any:
        function = self._function(name)
        if name in ("L", "D"):
            return lambda x, k=1: function(Tracked(x), Tracked(k))
        return function

    def _operate(self, op: ast.AST, operands: list[Tracked]) -> Tracked:
        values = [each.value for each in operands]
        if isinstance(op, ast.BitXor):
            if any(np.asarray(value).dtype.kind == "f" for value in values):
                raise DataError(f"In the term {self._code}: {habits.CARET}")
            if any(np.asarray(value).dtype.kind in "iu" for value in values):
                self._caution(habits.CARET)
        value = _OPERATORS[type(op)](*values)
        if isinstance(op, ast.cmpop):
            return self._track.compared(value, operands)
        return self._track.combined(value, op, operands)

    def _attribute(self, node: ast.Attribute) -> Tracked:
        """A column with dots in its name, such as NY.GDP.MKTP.CD, or a real attribute."""
        if frames.has_column(self.frame, dotted := ast.unparse(node)):
            return Tracked(self._reading.column(dotted))
        advice = habits.for_prefix(node.value.id, node.attr) if type(node.value) is ast.Name else ""
        try:
            owner = self._visit(node.value)
            value = getattr(owner.value, node.attr)
        except (NameError, AttributeError) as error:
            if advice and self.learning:
                raise DataError(f"The term {self._code!r} cannot be read. {advice}") from error
            if isinstance(error, NameError) and dotted.startswith(f"{error.name}."):
                error.name = dotted
            raise
        if isinstance(owner.value, pd.DataFrame) and habits.is_mistakable(dotted):
            self._caution(f"{dotted} is the plain column {node.attr} of your frame. {advice}")
        return Tracked(value, owner.hidden if self._track.is_column(value) else None)

    def _call(self, node: ast.Call) -> Tracked:
        """A name that is called is a function, even if a column shares it."""
        inputs: list[Tracked] = []
        if isinstance(node.func, ast.Attribute):
            name, owner = node.func.attr, self._visit(node.func.value)
            function = getattr(owner.value, name)
            inputs = [] if isinstance(owner.value, ModuleType) else [owner]
        elif isinstance(node.func, ast.Name):
            name, function = node.func.id, self._function(node.func.id)
        else:
            name, function = "", self._visit(node.func).value
        if function is np.select and all(isinstance(a, ast.List) for a in node.args[:2]):
            return self._select(node)
        args = self._visit_all(node.args)
        named = {each.arg: self._visit(each.value) for each in node.keywords if each.arg}
        for mapping in (self._visit(each.value).value for each in node.keywords if not each.arg):
            named |= {key: Tracked(value) for key, value in mapping.items()}
        inputs += [*args, *named.values()]
        if isinstance(getattr(function, "__self__", None), TimeOperators):
            return Tracked(function(*args, **named))
        keywords = {key: each.value for key, each in named.items()}
        if is_stateful(function):
            return self._transform(function, ast.unparse(node), args, keywords)
        down_the_rows = isinstance(node.func, ast.Attribute) and len(self.keys.entities) > 1
        if down_the_rows and inputs and self._track.is_column(inputs[0].value):
            self._caution(habits.for_row_order(name))
        if function is np.where and len(args) == 3:
            value = np.where(truth(args[0].value), args[1].value, args[2].value)
            return self._track.chosen(value, [(args[0], args[1])], args[2])
        value = function(*(each.value for each in args), **keywords)
        return self._track.called(value, name, inputs)

    def _function(self, name: str) -> Any:
        if name in ("L", "D"):
            operators = TimeOperators(self.keys, self._reading)
            return operators.lag if name == "L" else operators.difference
        if name == "Q":
            return self._lookup
        if callable(self.names.get(name)):
            return self._variable(name)
        if name in _PROVIDED:
            return _PROVIDED[name]
        if advice := habits.for_function(name):
            raise DataError(f"The term {self._code!r} calls an unknown function. {advice}")
        return self._lookup(name)

    def _select(self, node: ast.Call) -> Tracked:
        conditions, branches = ([self._visit(e) for e in each.elts] for each in node.args[:2])  # type: ignore[attr-defined]
        others = [*node.args[2:], *(each.value for each in node.keywords)]
        rest = self._visit(others[0]) if others else Tracked(0)
        tests = [truth(each.value) for each in conditions]
        value = np.select(tests, [each.value for each in branches], rest.value)
        return self._track.chosen(value, list(zip(conditions, branches, strict=True)), rest)

    def _transform(
        self, function: Any, call: str, args: list[Tracked], keywords: dict[str, Any]
    ) -> Tracked:
        self.stateful.add(self._code)
        if not self.learning and call not in self.memory.learnt:
            raise DataError(f"This result does not hold what {call} learnt; fit the model again.")
        absent = union(*map(self._track.missing, args))
        known = np.ones(len(self.frame), dtype=bool) if absent is None else ~absent
        value, self.memory.learnt[call] = transform(
            function,
            [each.value for each in args],
            keywords,
            known,
            self.sample if self.learning else self.memory.learnt[call],
        )
        return Tracked(pd.Series(value, self.frame.index) if value.ndim == 1 else value)

    def _explain(self, error: Exception) -> PanelError:
        code = self._code
        if isinstance(error, PanelError):
            return type(error)(str(error))
        for name, values in self._reading.used.items():
            frames.refuse_numbers_as_text(values, name)
        if isinstance(error, NameError):
            return DataError(self._unknown(error.name or code))
        advice = habits.for_odd_names(code, self.frame.columns)
        if not advice and isinstance(error, SyntaxError):
            advice = habits.for_unreadable(code)
        cause = f"{type(error).__name__}: {error}"
        return DataError(f"The term {code!r} cannot be evaluated: {cause}. {advice}".strip())

    def _unknown(self, name: str) -> str:
        start = f"The term {self._code!r} uses {name!r}, which"
        if name.split(".")[0] in self.memory.outside and not self.learning:
            return f"{start} held the fit's own rows, outside its data. Make it a column."
        if name.split(".")[0] in self.memory.packed:
            return f"{start} could not be saved with the result. Define it again, by that name."
        advice = frames.hint(self.frame, name)
        return f"{start} is neither a column nor a variable of the calling code. {advice}"
