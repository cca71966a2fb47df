"""What differs between the releases of Neo4j."""

import re
from dataclasses import dataclass

from ..errors import InputError

DEFAULT_VERSION = "5.26.30"
NEWEST_VERSION = "2026.08.1"
BROWSER_VERSION = "5.24.0"

# Each setting that lets the server call out or announce itself, with the first series that has it.
# An older server would refuse to start over a setting that it does not know.
_TALKATIVE_SETTINGS = {
    "dbms.usage_report.enabled": (5, 26),
    "client.allow_telemetry": (5, 26),
    "server.bolt.telemetry.enabled": (5, 26),
    "dbms.fleet_manager.enabled": (2025, 11),
    "server.fleet_discovery.enabled": (2026, 5),
}
# Without this, a stop idles for ten seconds. It is internal and changes its name from release to release.
_QUICK_STOP = {
    DEFAULT_VERSION: {"internal.dbms.bolt.netty_server_shutdown_quiet_period": "0"},
    NEWEST_VERSION: {"internal.dbms.bolt.netty_server_shutdown_quiet_period_duration": "0s"},
}


@dataclass(frozen=True)
class Release:
    version: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]{1,3}", self.version) or self.series < (5, 26):
            raise InputError(
                f"{self.version!r} is not a release of Neo4j from 5.26 on. "
                f"Write it in full, such as {DEFAULT_VERSION} or {NEWEST_VERSION}."
            )

    @property
    def series(self) -> tuple[int, int]:
        major, minor, _ = self.version.split(".")
        return int(major), int(minor)

    @property
    def javas(self) -> tuple[int, ...]:
        """The versions of Java that this release supports, oldest first."""
        return (17, 21) if self.series == (5, 26) else (21, 25)

    @property
    def artifacts(self) -> tuple[str, ...]:
        """The Maven coordinates of the server and of Browser."""
        return f"org.neo4j:neo4j:{self.version}", f"org.neo4j.client:neo4j-browser:{BROWSER_VERSION}"

    @property
    def quick_stop(self) -> dict[str, str]:
        return _QUICK_STOP.get(self.version, {})

    @property
    def quiet_settings(self) -> dict[str, str]:
        """The settings that turn telemetry and discovery off."""
        return {name: "false" for name, since in _TALKATIVE_SETTINGS.items() if self.series >= since}
