"""The keywords of the models: real signatures, and a helpful error for any other name."""

import difflib
import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, Unpack

from panelbreaks.core.errors import UnknownOptionError, listing
from panelbreaks.core.regression.specification import SharedOptions, Specification

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

#: What other packages call an option of ours.
_OTHER_NAMES = {
    "seed": "rng",
    "random_state": "rng",
    "n_boot": "reps",
    "nboot": "reps",
    "vcov": "cov_type",
    "vce": "cov_type",
    "variance": "cov_type",
    "partial": "fixed",
    "demean": "effects",
    "time_effects": "effects",
    "entity_effects": "effects",
}


def keywords(model: type, method: str) -> list[str]:
    """The names of a method's parameters, with "**" if it takes any other."""
    parameters = inspect.signature(getattr(model, method)).parameters.values()
    return ["**" if each.kind is each.VAR_KEYWORD else each.name for each in parameters]


def check_keywords(model: type, given: Iterable[str], method: str = "__init__") -> None:
    """Raise for a keyword that the constructor or ``fit`` lacks, and say what to write instead."""
    known = keywords(model, method)
    if "**" in known:  # a user's subclass, which passes them on
        return
    for name in given:
        if name not in known:
            owner = model.__name__ if method == "__init__" else f"{model.__name__}.{method}"
            remedy = _remedy(model, name, method)
            raise UnknownOptionError(f"{owner} has no option {name!r}. {remedy}")


def suggestion(name: str, known: Iterable[str]) -> str | None:
    """The option among ``known`` that a user most likely meant."""
    known = [each for each in known if each != "self"]
    if _OTHER_NAMES.get(name) in known:
        return _OTHER_NAMES[name]
    return next(iter(difflib.get_close_matches(name, known, n=1)), None)


def checks_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a public function suggest an option in place of an unknown one.

    It adds a frame, so the function finds its caller's names two frames up.
    """
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: Parameters.args, **options: Parameters.kwargs) -> Result:
        for name in options.keys() - set(known):
            close = suggestion(name, known)
            remedy = (
                f"Did you mean {close!r}?" if close else f"Its options are {listing(known, 30)}."
            )
            raise UnknownOptionError(f"{function.__name__} has no option {name!r}. {remedy}")
        return function(*args, **options)

    return checked


def _remedy(model: type, name: str, method: str) -> str:
    other, place = ("fit", "fit") if method == "__init__" else ("__init__", "from_formula")
    here, there = keywords(model, method), keywords(model, other)
    if name in there:
        return f"It is an option of {place}."
    if _OTHER_NAMES.get(name) in here:
        return f"Did you mean {_OTHER_NAMES[name]!r}?"
    having = sorted(
        each.__name__
        for each in vars(sys.modules["panelbreaks"]).values()
        if hasattr(each, "from_formula") and name in keywords(each, method)
    )
    if having:
        return f"It is an option of {listing(having, 8)}."
    if close := suggestion(name, here):
        return f"Did you mean {close!r}?"
    if close := suggestion(name, there):
        return f"Did you mean {close!r}, an option of {place}?"
    return f"Its options are {listing([each for each in here if each != 'self'], 30)}."


def declare(model: Any) -> None:
    """Give a model's class its signatures, and make its constructor and ``fit`` check keywords.

    The options are written once, in the constructor. ``from_formula`` and ``from_fit`` pass them
    on, so their signatures are put together from that one.
    """
    if "__init__" in vars(model):
        _spell_out_shared(model.__init__)
    for method in ("__init__", "fit"):
        if method in vars(model):
            setattr(model, method, _checking(model, method))
    constructor = inspect.signature(model.__init__).parameters.values()
    options = [each for each in constructor if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD)]
    for name in ("from_formula", "from_fit"):
        builder = inspect.getattr_static(model, name, None)
        if isinstance(builder, classmethod) and _is_ours(builder.__func__):
            passed = [each for each in options if name == "from_formula" or each.name != "missing"]
            setattr(model, name, classmethod(_with_options(builder.__func__, passed)))


def _is_ours(function: Any) -> bool:
    return function.__module__.partition(".")[0] == "panelbreaks"


def _spell_out_shared(constructor: Any) -> None:
    """Put each option of ``**shared: Unpack[SharedOptions]`` in a constructor's signature."""
    signature = inspect.signature(constructor)
    *own, last = signature.parameters.values()
    if last.annotation != Unpack[SharedOptions]:
        return
    shared = [
        inspect.Parameter(
            name, last.KEYWORD_ONLY, default=getattr(Specification, name), annotation=kind
        )
        for name, kind in SharedOptions.__annotations__.items()
    ]
    constructor.__signature__ = signature.replace(parameters=[*own, *shared])


def _checking(model: type, method: str) -> Callable[..., Any]:
    function = vars(model)[method]
    if not _is_ours(function):
        return function
    known = frozenset(keywords(model, method))

    @functools.wraps(function)
    def checked(self: Any, *args: Any, **options: Any) -> Any:
        if not known.issuperset(options):
            check_keywords(model, options, method)
        return function(self, *args, **options)

    return checked


def _with_options(builder: Any, options: list[inspect.Parameter]) -> Any:
    """A copy of a function, whose signature has these options in place of its ``**options``.

    A wrapper would add a frame between the function and the caller whose names a formula reads.
    """
    copy: Any = FunctionType(
        builder.__code__, builder.__globals__, None, builder.__defaults__, builder.__closure__
    )
    copy.__kwdefaults__ = builder.__kwdefaults__
    for name in functools.WRAPPER_ASSIGNMENTS:
        setattr(copy, name, getattr(builder, name))
    signature = inspect.signature(copy)
    own = {
        name: each for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD
    }
    added = [each for each in options if each.name not in own]
    copy.__signature__ = signature.replace(parameters=[*own.values(), *added])
    return copy
