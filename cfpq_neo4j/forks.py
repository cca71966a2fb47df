"""What a forked process must not share with its parent: sockets, and locks that other threads held."""

import ctypes
import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")

# The process that first used each holder of sockets.
_users: WeakKeyDictionary[object, int] = WeakKeyDictionary()


class PerProcess(Generic[T]):
    """Calling it gives this process's own thing, which is made on first use."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._things: dict[int, T] = {}

    def __call__(self) -> T:
        process = os.getpid()
        if process not in self._things:
            self._things.setdefault(process, self._make())
        return self._things[process]


class Lock:
    """A reentrant lock that is free in a forked child, where the thread that held it does not exist."""

    def __init__(self) -> None:
        self._own = PerProcess(threading.RLock)

    def __enter__(self) -> None:
        self._own().acquire()

    def __exit__(self, *_: object) -> None:
        self._own().release()


def claim(holder: object) -> bool:
    """Whether this process may use the holder's sockets. It may not if an ancestor has claimed them."""
    return _users.setdefault(holder, os.getpid()) == os.getpid()


def _keep_for_ever() -> None:
    """A driver that is freed, even at exit, says goodbye on its sockets, which would cut the parent off."""
    for holder in _users:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(holder))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_for_ever)
