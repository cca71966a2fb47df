"""Makes a driver from an address and a login, after checking both."""

import os
from typing import Any
from urllib.parse import urlsplit

import neo4j
import neo4j.auth_management

from ..errors import InputError
from ..tuning import TUNING

SCHEMES = ("bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc")


FilePath = str | os.PathLike[str]


def checked_uri(uri: str) -> str:
    if "@" in uri:
        raise InputError("The URI may not hold a user or password. Give them separately.")
    # As in cypher-shell, `host:7687` is enough.
    uri = uri.strip() if "://" in uri else f"neo4j://{uri.strip()}"
    if uri.partition("://")[0] not in SCHEMES:
        raise InputError(f"{uri} is no Bolt address. It must start with one of {'://, '.join(SCHEMES)}://.")
    try:
        parts = urlsplit(uri)
        if not parts.hostname or parts.port == 0:
            raise ValueError("it needs a host, and may have a port")
        parts.hostname.encode("idna")
    except ValueError as error:
        raise InputError(f"{uri} is no Bolt address: {error}.") from None
    return uri


def checked_auth(auth: Any, bearer_token: str | None) -> Any:
    """The login as the driver takes it. The driver's own complaints would repeat the secret."""
    if bearer_token is not None:
        if auth is not None:
            raise InputError("Give `auth` or `bearer_token`, not both.")
        if not isinstance(bearer_token, str) or not bearer_token.strip():
            raise InputError("The bearer token must be text, and not empty.")
        # One that was read from a file ends with a newline.
        return neo4j.bearer_auth(bearer_token.strip())
    if isinstance(auth, tuple | list) and len(auth) in (2, 3) and all(isinstance(s, str) for s in auth):
        return tuple(auth)
    if auth is None or isinstance(auth, neo4j.Auth | neo4j.auth_management.AuthManager):
        return auth
    raise InputError("`auth` must be a pair (user, password), or one of the driver's tokens.")


def open_driver(uri: str, auth: Any, ca_file: FilePath | None) -> neo4j.Driver:
    scheme, _, rest = uri.partition("://")
    trust: dict[str, Any] = {}
    if ca_file is not None:
        if not scheme.endswith("+s"):
            raise InputError(f"A CA file needs a URI with bolt+s:// or neo4j+s://, not {scheme}://.")
        # The driver takes authorities only with a scheme that says nothing of TLS.
        scheme = scheme.removesuffix("+s")
        trust = {"encrypted": True, "trusted_certificates": _authorities(ca_file)}
    try:
        return neo4j.GraphDatabase.driver(
            f"{scheme}://{rest}",
            auth=auth,
            connection_timeout=TUNING.connect_seconds,
            connection_acquisition_timeout=TUNING.silence_seconds,
            connection_write_timeout=TUNING.silence_seconds,
            # Load balancers drop idle connections without a word.
            liveness_check_timeout=30,
            telemetry_disabled=True,
            **trust,
        )
    except (neo4j.exceptions.ConfigurationError, ValueError) as error:
        raise InputError(f"{uri} is no Bolt address: {error}") from None


def _authorities(ca_file: FilePath) -> neo4j.TrustCustomCAs:
    import ssl

    if not isinstance(ca_file, str | os.PathLike):
        raise InputError("`ca_file` must be the path of a file.")
    path = os.path.abspath(os.path.expanduser(ca_file))
    # The driver reads the file only when it connects, where a bad one would look like a fault of the server.
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except (ssl.SSLError, ValueError):
        raise InputError(f"The CA file {ca_file} holds no certificate in PEM format.") from None
    except OSError as error:
        raise InputError(f"Cannot read the CA file {ca_file}: {error.strerror}.") from None
    return neo4j.TrustCustomCAs(path)
