"""Keeps a program's derived relationships equal to its answer. docs/production.md has the protocol."""

from .guards import DEFAULT_MAX_CHANGES
from .loop import drop, sync
from .report import Counts, ProgramStatus, SyncReport
from .status import status
from .watch import POLL_SECONDS, watch
