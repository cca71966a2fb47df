"""The folder of a local server: its settings, ports and password, its Browser, and its last start."""

import json
import os
import re
import secrets
import socket
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from ..budget import Budget
from ..errors import DatabaseError, InputError
from .release import BROWSER_VERSION, Java, Release, run_to_end

LOCK = "cfpq-server.lock"
RECORD = "cfpq-server.json"

# What Neo4j's own start script passes.
_JAVA_OPTIONS = (
    "--add-opens=java.base/java.nio=ALL-UNNAMED",
    "--add-opens=java.base/java.io=ALL-UNNAMED",
    "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
    "-Dfile.encoding=UTF-8",
)
_DEFAULT_SETTINGS = {
    # Otherwise an empty server takes half a gigabyte of disk.
    "db.tx_log.preallocate": "false",
}

Style = Mapping[str, Mapping[str, str]]

_PAGE, _PREVIEW, _SCRIPT = "browser/index.html", "browser/preview/index.html", "cfpq-defaults.js"
# Browser calls analytics hosts whatever the server's settings say. This leaves it only loopback.
_POLICY = (
    b'<meta http-equiv="Content-Security-Policy" content="default-src data: blob: '
    b"'self' 'unsafe-inline' 'unsafe-eval' http://127.0.0.1:* ws://127.0.0.1:* "
    b'http://localhost:* ws://localhost:*">'
)

HOST = "127.0.0.1"
ANY_PORT = 0


@dataclass(frozen=True)
class Record:
    """How the server was last started. Its process may have ended since."""

    version: str
    bolt_port: int
    http_port: int
    pid: int | None = None


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.password_file = path / "password"
        self.log_file = path / "console.log"
        self.browser = BrowserFiles(path)
        # This argument tells our server from a process that was given its id later.
        self.argument = f"--home-dir={path}"

    def claim(self) -> None:
        """Make the folder, and refuse one that holds other things, such as another installation."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        names = {entry.name for entry in self.path.iterdir()}
        if names and not names & {LOCK, RECORD}:
            raise InputError(f"{self.path} holds other files. Give the server a new or empty folder.")

    def read_record(self) -> Record | None:
        try:
            return Record(**json.loads((self.path / RECORD).read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def write_record(self, record: Record) -> None:
        _write_privately(self.path / RECORD, json.dumps(asdict(record)))

    def configure(self, record: Record, settings: Mapping[str, str]) -> None:
        """Write the settings. None of the caller's can open another address or turn telemetry on."""
        release = Release(record.version)
        bolt, http = f"{HOST}:{record.bolt_port}", f"{HOST}:{record.http_port}"
        fixed = {
            "server.default_listen_address": HOST,
            "server.default_advertised_address": HOST,
            "server.bolt.enabled": "true",
            "server.bolt.listen_address": bolt,
            "server.bolt.advertised_address": bolt,
            "server.http.enabled": "true",
            "server.http.listen_address": http,
            "server.http.advertised_address": http,
            "server.https.enabled": "false",
            "dbms.security.auth_enabled": "true",
            **release.quiet_settings,
        }
        lines = ["# Written anew at every start."]
        for name, value in {**_DEFAULT_SETTINGS, **release.quick_stop, **settings, **fixed}.items():
            lines.append(name + "=" + value.replace("\\", "\\\\").replace("\n", " "))
        for folder in ("conf", "web"):
            (self.path / folder).mkdir(exist_ok=True)
        (self.path / "conf" / "neo4j.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")

    def set_first_password(self, java: Java, jars: Path, budget: Budget) -> None:
        if self.password_file.exists():
            return
        if (self.path / "data" / "databases" / "system").exists():
            raise DatabaseError(f"{self.password_file} is gone. Write the server's password into it again.")
        password = secrets.token_hex(10)
        # Java reads these arguments from a file, so the password shows in no list of processes.
        arguments = self.path / "password.arguments"
        _write_privately(arguments, f"org.neo4j.cli.AdminTool dbms set-initial-password {password}")
        command = [str(java.program), "-XX:TieredStopAtLevel=1", "-cp", str(jars / "*"), f"@{arguments.name}"]
        try:
            complaint = run_to_end(command, self.path, self.environment(), budget, "setting the password")
        finally:
            arguments.unlink()
        if complaint:
            # This is also where a mistaken setting first shows.
            raise DatabaseError(f"Neo4j did not start: {cause_of_failure(complaint.replace(password, '…'))}")
        _write_privately(self.password_file, password + "\n")

    def environment(self) -> dict[str, str]:
        return {**os.environ, "NEO4J_HOME": str(self.path), "NEO4J_CONF": str(self.path / "conf")}

    def command(self, release: Release, java: Java, jars: Path, settings: Mapping[str, str]) -> list[str]:
        """To be run in the server's folder."""
        # Neo4j leaves these two settings to its start script.
        options = settings.get("server.jvm.additional", "").split()
        if heap := settings.get("server.memory.heap.max_size"):
            options.append(f"-Xmx{heap}")
        class_path = os.pathsep.join([self.browser.folder.name, str(jars / "*")])
        return [
            *(str(java.program), *_JAVA_OPTIONS, *options, "-cp", class_path, _main_class(release, jars)),
            *(self.argument, f"--config-dir={self.path / 'conf'}", "--console-mode"),
        ]


def cause_of_failure(log: str) -> str:
    """The line of a failed start that says most: the innermost exception, or else the first error."""
    causes = re.findall(r"^(?:Caused by: )?[\w.$]+(?:Exception|Error): (.+)", log, re.MULTILINE)[-1:]
    errors = re.findall(r"\bERROR\s+(.+)", log)
    return str([*causes, *errors, *log.strip().splitlines(), "it left no message."][0])


def _main_class(release: Release, jars: Path) -> str:
    with zipfile.ZipFile(jars / f"neo4j-{release.version}.jar") as jar:
        renamed = "org/neo4j/server/Neo4jCommunity.class" in jar.namelist()
    return "org.neo4j.server.Neo4jCommunity" if renamed else "org.neo4j.server.CommunityEntryPoint"


def _write_privately(path: Path, text: str) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    draft = path.with_name(path.name + ".new")
    with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.replace(path)


# The local server's copy of Browser, whose pages reach no other host, and first set its defaults.
# The setting `browser.post_connect_cmd` cannot set them. Its commands run at every login, where they replace
# a person's own style and settings, and each prints all that it has set.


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
