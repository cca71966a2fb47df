"""The way to a `Database`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from ..adapter.connection import Connection
from .arguments import TEXT, Kind, checked, optional
from .database import Database
from .limits import call_budget
from .session import Defaults

if TYPE_CHECKING:
    import os

    import neo4j

# The connection checks these itself, without repeating a secret in its message.
_LOGIN = dict.fromkeys(["uri", "auth", "bearer_token", "ca_file", "impersonate"], Kind("", lambda _: True))


@checked(Defaults, database=optional(TEXT), **_LOGIN)
def connect(
    uri: str | neo4j.Driver,
    auth: Any = None,
    database: str | None = None,
    *,
    bearer_token: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    impersonate: str | None = None,
    **defaults: Unpack[Defaults],
) -> Database:
    """Connect by a URI and `auth=(user, password)`, or through a driver, which stays the caller's.

    `bearer_token` takes the place of `auth`. `ca_file` holds the authorities to trust for a `+s` URI, in
    place of the system's. `impersonate` names the user whose privileges and home database apply.

    Raises `DatabaseError` unless the database answers. A `timeout` also bounds the wait for that.
    """
    connection = Connection(
        uri,
        auth,
        database,
        bearer_token=bearer_token,
        ca_file=ca_file,
        impersonate=impersonate,
        budget=call_budget(defaults, {}),
    )
    return Database(connection, defaults)
