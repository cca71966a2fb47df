"""A small cache that threads may share."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from ..forks import Lock

Thing = TypeVar("Thing")

MOST = 64
# What is made from more characters than this takes too much memory to keep.
LONGEST_KEY = 50_000


class Recent(Generic[Thing]):
    """The things that were asked for last. Two threads may both make one that is missing."""

    def __init__(self) -> None:
        self._things: dict[Hashable, Thing] = {}
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], Thing]) -> Thing:
        if isinstance(key, tuple) and sum(len(part) for part in key if isinstance(part, str)) > LONGEST_KEY:
            return make()
        thing = self._things.get(key)
        if thing is None:
            thing = make()
        with self._lock:
            self._things.pop(key, None)
            self._things[key] = thing
            if len(self._things) > MOST:
                del self._things[next(iter(self._things))]
        return thing
