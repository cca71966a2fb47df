"""A loopback proxy in front of a test's server, which acts when a client sends certain bytes."""

import select
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

# What an action may return, to end the connection.
CUT_BEFORE, CUT_AFTER = "the server never gets the statement", "the client never gets the answer"
# The server has done with a statement when it has been silent for this long after it began to answer.
SILENCE_SECONDS = 0.5


class Proxy:
    """Has `uri` and `auth` like a server. `sent` is all that clients sent, and `received` counts bytes."""

    def __init__(self, server):
        address = urlsplit(server.uri)
        self._upstream = address.hostname, address.port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"bolt://127.0.0.1:{self._listener.getsockname()[1]}"
        self.auth = server.auth
        self.sent = bytearray()
        self.received = 0
        self.fired = threading.Event()
        self._trap = None
        self._closed = False

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed = True
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def on(self, text, action, occurrence=1, repeat=False):
        """Call `action` when a client sends `text` for that time from now, before the server gets it."""
        self.fired.clear()
        self._trap = {"text": text.encode(), "action": action, "left": occurrence, "repeat": repeat}

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[client], daemon=True).start()

    def _relay(self, client):
        with suppress(OSError), client, socket.create_connection(self._upstream) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            is_muted = has_answered = False
            while not self._closed:
                ready = select.select([client, server], [], [], SILENCE_SECONDS)[0]
                if has_answered and not ready:
                    return
                for end in ready:
                    if not (data := end.recv(1 << 16)):
                        return
                    if end is client:
                        verdict = self._spring(data)
                        if verdict == CUT_BEFORE:
                            return
                        is_muted |= verdict == CUT_AFTER
                        server.sendall(data)
                    elif is_muted:
                        has_answered = True
                    else:
                        self.received += len(data)
                        client.sendall(data)

    def _spring(self, data):
        self.sent += data
        trap = self._trap
        if trap is None or trap["text"] not in data:
            return None
        trap["left"] -= 1
        if trap["left"] > 0:
            return None
        self._trap = trap if trap["repeat"] else None
        try:
            return trap["action"]()
        finally:
            self.fired.set()
