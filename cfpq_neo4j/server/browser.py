"""The local server's copy of Browser, whose pages reach no other host, and first set its defaults.

The setting `browser.post_connect_cmd` cannot set them. Its commands run at every login, where they replace
a person's own style and settings, and each prints all that it has set.
"""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

from .release import BROWSER_VERSION

Style = Mapping[str, Mapping[str, str]]

_PAGE, _PREVIEW, _SCRIPT = "browser/index.html", "browser/preview/index.html", "cfpq-defaults.js"
# Browser calls analytics hosts whatever the server's settings say. This leaves it only loopback.
_POLICY = (
    b'<meta http-equiv="Content-Security-Policy" content="default-src data: blob: '
    b"'self' 'unsafe-inline' 'unsafe-eval' http://127.0.0.1:* ws://127.0.0.1:* "
    b'http://localhost:* ws://localhost:*">'
)


class BrowserFiles:
    """The server takes Browser from the first entry of its class path that has it, which is `folder`."""

    def __init__(self, home: Path) -> None:
        self.folder = home / f"browser-{BROWSER_VERSION}"

    def unpack(self, jars: Path) -> None:
        page = self.folder / _PAGE
        with zipfile.ZipFile(jars / f"neo4j-browser-{BROWSER_VERSION}.jar") as jar:
            # The pages come last, so if they exist the rest is whole.
            if not page.exists():
                jar.extractall(self.folder, [name for name in jar.namelist() if name != _PAGE])
            preview, classic = (
                jar.read(name).replace(b"<head>", b"<head>" + _POLICY, 1) for name in (_PREVIEW, _PAGE)
            )
        (self.folder / _PREVIEW).write_bytes(preview)
        page.write_bytes(classic.replace(b"<script", f'<script src="{_SCRIPT}"></script><script'.encode(), 1))
        self.offer({})

    def offer(self, style: Style) -> None:
        function = Path(__file__).with_name("browser_defaults.js").read_text(encoding="utf-8")
        script = (self.folder / _PAGE).with_name(_SCRIPT)
        script.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(f"{function}setDefaults({json.dumps(style)});\n", encoding="utf-8")
