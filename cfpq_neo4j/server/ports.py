"""Chooses the ports that the server listens on."""

import os
import socket
from collections.abc import Iterable

from ..errors import DatabaseError, InputError

HOST = "127.0.0.1"
ANY_PORT = 0


def choose_port(wanted: int | None, usual: Iterable[int], taken: int | None, option: str) -> int:
    """The wanted port; without a wish, the first free one of `usual`, or else any but `taken`."""
    if wanted:
        if not 0 < wanted < 65536:
            raise InputError(f"{option} takes a number from 1 to 65535, not {wanted}.")
        if wanted == taken:
            raise InputError(f"Bolt and HTTP cannot share port {wanted}.")
        if not _try_port(wanted):
            raise DatabaseError(f"Port {wanted} is in use or not allowed. Choose another with {option}.")
        return wanted
    for port in (*usual, ANY_PORT, ANY_PORT, ANY_PORT):
        if (free := _try_port(port)) and free != taken:
            return free
    raise DatabaseError(f"No port is free on {HOST}.")


def _try_port(port: int) -> int | None:
    with socket.socket() as probe:
        # Like the server, ignore connections that are still closing. Windows would share a live port.
        if os.name == "posix":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return None
        return int(probe.getsockname()[1])
