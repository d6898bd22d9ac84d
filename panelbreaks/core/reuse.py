"""Lets the many models of one job share the large objects that each would derive from its sample.

Nothing is kept alive for it: an object is handed out again only while something else holds it.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar
from weakref import ref

Made = TypeVar("Made")

#: By a key and the identities of some sources: weak references to an object and to those sources.
_KNOWN: ContextVar[dict[Hashable, list[Any]] | None] = ContextVar("reused", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """The job within which `reused` looks for earlier objects."""
    token = _KNOWN.set({})
    try:
        yield
    finally:
        _KNOWN.reset(token)


def reused(make: Callable[[], Made], sources: Sequence[Any], key: Hashable) -> Made:
    """What ``make`` gives, or what it gave for the very same ``sources`` and an equal ``key``.

    Nobody may change the sources or the object.
    """
    known = _KNOWN.get()
    if known is None:
        return make()
    key = key, *map(id, sources)
    earlier = [each() for each in known.get(key, ())]
    if earlier and all(each is not None for each in earlier):
        return earlier[0]
    made = make()
    if made is not None:
        known[key] = [ref(each) for each in (made, *sources) if each is not None]
    return made
