"""Finds the cluster, and makes sure that it runs this very version."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...errors import DatabaseError, InputError
from ...forks import Lock, claim

if TYPE_CHECKING:
    from distributed import Client

PACKAGE = "cfpq-neo4j"
CONNECT_SECONDS = 2

# One connection to each address serves the whole process, and Dask closes it at the end.
_clients: dict[str, Client] = {}
_connecting = Lock()


def connect(scheduler: str | Client) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs the extra `dask`. Install it with: pip install "dask[distributed]"'
        ) from None
    if isinstance(scheduler, Client):
        if not claim(scheduler):
            raise InputError("The Dask client was made before this process was forked. Give its address.")
        if scheduler.asynchronous:
            raise InputError("The Dask client is asynchronous. Give an ordinary one.")
        if scheduler.status != "running":
            raise DatabaseError("The Dask client is closed, or has lost its scheduler.")
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError("The scheduler must be a Dask client, or an address such as tcp://HOST:8786.")
    with _connecting:
        client = _clients.get(scheduler)
        if client is None or client.status != "running" or not claim(client):
            client = _clients[scheduler] = _open(scheduler)
            claim(client)
        return client


def _open(address: str) -> Client:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError, ImportError) as error:
        raise InputError(f"Cannot use {address!r} as a scheduler, such as tcp://HOST:8786: {error}") from None
    except Exception:
        raise DatabaseError(
            f"No Dask scheduler answers at {address}. Does `dask scheduler` run there?"
        ) from None


def lost() -> DatabaseError:
    return DatabaseError("The connection to the Dask scheduler was lost.")


def on_workers(
    client: Client, function: Callable[..., Any], *arguments: Any, only: Any = None
) -> dict[str, Any]:
    """Each worker's result or exception, by its address. A worker that has just died is left out."""
    try:
        replies = client.run(function, *arguments, workers=only, on_error="return")
    except (OSError, AttributeError):  # A client without a connection has no `scheduler` to call.
        raise lost() from None
    return {worker: reply for worker, reply in replies.items() if not isinstance(reply, OSError)}


def check_versions(client: Client) -> None:
    """Plans and graphs travel as pickles, which only the same code reads rightly."""
    from importlib.metadata import PackageNotFoundError, version

    ours = version(PACKAGE)
    found = {f"worker {worker}": reply for worker, reply in on_workers(client, version, PACKAGE).items()}
    try:
        found["scheduler"] = client.run_on_scheduler(version, PACKAGE)  # type: ignore[no-untyped-call]
    except PackageNotFoundError:
        found["scheduler"] = None
    except OSError:
        raise lost() from None
    for place, theirs in found.items():
        if theirs != ours:
            has = f"has {PACKAGE} {theirs}" if isinstance(theirs, str) else f"lacks {PACKAGE}"
            raise DatabaseError(f"The Dask {place} {has}. Install {ours}, the version here, and restart it.")
