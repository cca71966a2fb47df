"""Keeps a program's derived data equal to its answer. docs/production.md has the protocol."""

from .guards import DEFAULT_MAX_CHANGES
from .loop import drop, sync
from .report import Counts, ProgramStatus, Statuses, SyncReport
from .status import status
from .watch import POLL_SECONDS, watch
