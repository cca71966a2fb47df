"""Remembers what the server has said about names and counts, for as long as nobody commits."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, TypeVar

from ..budget import Budget
from ..errors import InputError
from ..tuning import TUNING

T = TypeVar("T")

# The subqueries in one statement. The time to plan it grows faster than its length.
AT_ONCE = 25
MOST_MEMOS = 500

_SIZE = "COUNT { () } + COUNT { ()-[]->() }"


class _Server(Protocol):
    @property
    def latest_bookmark(self) -> frozenset[str]: ...

    def read(
        self, statement: str, parameters: Mapping[str, Any] | None, budget: Budget | None, doing: str
    ) -> list[tuple[Any, ...]]: ...


class _Memo(NamedTuple):
    """The value of one expression. If a commit may have come while it was read, only its `call` uses it."""

    value: Any
    bookmark: frozenset[str]
    call: object | None
    read_at: float


class _Call(threading.local):
    """A thread's block of `remembering`. In `on_last_known`, `guesses` has the values it relies on."""

    token: object | None = None
    has_heard = False
    guesses: dict[str, Any] | None = None
    # In `on_recent_searches`, whether an outdated one was used.
    used_recent: bool | None = None


class Memory:
    """The values of Cypher expressions. Outside `remembering`, each is read whenever it is asked for."""

    def __init__(self, server: _Server, shared_with: "Memory | None" = None) -> None:
        self._server = server
        self._call = _Call()
        self._memos: dict[str, _Memo] = shared_with._memos if shared_with else {}
        # The expressions that cost the server nothing, and so are read along with any others.
        self._cheap: dict[str, None] = shared_with._cheap if shared_with else {}

    def clear(self) -> None:
        self._memos.clear()
        self._cheap.clear()

    def has_heard(self) -> None:
        """Tells that the server has just replied to this thread."""
        self._call.has_heard = True

    @property
    def is_current(self) -> bool:
        """Whether the thread's latest bookmark is from within a block of `remembering`."""
        return self._call.token is not None and self._call.has_heard

    @contextmanager
    def remembering(self) -> Iterator[None]:
        """Within the block, a value need only be as fresh as this thread's last statement in it."""
        self._call.token, self._call.has_heard = object(), False
        try:
            yield
        finally:
            self._call.token = None

    def on_last_known(self, job: Callable[[], T], budget: Budget) -> T:
        """Do a job that only reads, on the last known values, and again if one has changed since."""
        guesses = self._call.guesses = {}
        try:
            result: T | InputError = job()
        except InputError as error:
            result = error
        finally:
            self._call.guesses = None
        if self.recall(list(guesses), budget) != list(guesses.values()):
            return job()
        if isinstance(result, InputError):
            raise result
        return result

    def on_recent_searches(self, job: Callable[[], T]) -> T:
        """Do a job that only reads, with `search` allowed to be outdated. An error rests on fresh ones."""
        self._call.used_recent = False
        try:
            return job()
        except InputError:
            if not self._call.used_recent:
                raise
        finally:
            self._call.used_recent = None
        return job()

    def search(self, expressions: Sequence[str], budget: Budget, doing: str) -> list[Any]:
        """As `recall`, for scans that check a question and give none of its rows.

        On a large and busy database they would take all the time, so a recent result may serve there.
        """
        if not expressions or self._call.used_recent is None:
            return self.recall(expressions, budget, doing)
        (size,) = self.recall([_SIZE], budget, doing, is_cheap=True, is_hint=True)
        oldest = time.monotonic() - (TUNING.search_seconds if size >= TUNING.large_database else 0)
        memos = {each: self._memos.get(each) for each in expressions}
        known = {each: memo.value for each, memo in memos.items() if memo and memo.read_at > oldest}
        self._call.used_recent |= not all(self._holds(memos[each]) for each in known)
        rest = [each for each in memos if each not in known]
        known |= zip(rest, self.recall(rest, budget, doing), strict=True)
        return [known[each] for each in expressions]

    def recall(
        self,
        expressions: Sequence[str],
        budget: Budget | None = None,
        doing: str = "reading the schema",
        *,
        is_cheap: bool = False,
        is_hint: bool = False,
    ) -> list[Any]:
        """The remembered values where they still hold, and otherwise the server's.

        A cheap one costs the server nothing. A hint affects only speed, so a guess at it is not checked.
        """
        if is_cheap and len(self._cheap) < AT_ONCE - 1:
            self._cheap |= dict.fromkeys(expressions[: AT_ONCE - 1 - len(self._cheap)])
        guesses, memos = self._call.guesses, {each: self._memos.get(each) for each in expressions}
        known = {
            each: memo.value
            for each, memo in memos.items()
            if memo and (guesses is not None or self._holds(memo))
        }
        if missing := [each for each in memos if each not in known]:
            known |= self.read(missing, budget, doing)
        if guesses is not None and not is_hint:
            guesses |= known | guesses
        return [known[each] for each in expressions]

    def read(self, expressions: Sequence[str], budget: Budget | None, doing: str) -> dict[str, Any]:
        """Ask the server, even for what is remembered. Cheap values that may be outdated come along."""
        call, values = self._call.token, {}
        stale = [each for each in [*self._cheap] if not self._holds(self._memos.get(each))] if call else []
        wanted = list(dict.fromkeys([*expressions, *stale]))
        if len(self._memos) > MOST_MEMOS:
            self._memos.clear()
        for part in (wanted[start : start + AT_ONCE] for start in range(0, len(wanted), AT_ONCE)):
            before, columns = self._server.latest_bookmark, (f"{each} AS v{i}" for i, each in enumerate(part))
            (row,) = self._server.read(f"RETURN {', '.join(columns)}", None, budget, doing)
            bookmark = self._server.latest_bookmark
            owner = None if before == bookmark else call or object()
            for each, value in zip(part, row, strict=True):
                values[each] = value
                self._memos[each] = _Memo(value, bookmark, owner, time.monotonic())
        return values

    def _holds(self, memo: _Memo | None) -> bool:
        if memo is None or not self.is_current:
            return False
        return memo.bookmark == self._server.latest_bookmark and memo.call in (None, self._call.token)
