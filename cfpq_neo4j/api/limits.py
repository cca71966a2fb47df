"""A job's limits, as people write them."""

import re
from collections.abc import Mapping
from typing import Any, SupportsIndex

from ..budget import Budget
from ..errors import InputError

_SIZE = re.compile(r"\s*(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


class SharedBudget(Budget):
    """One that all calls share even as their default, as those of a command do."""


def call_budget(defaults: Mapping[str, Any], call: Mapping[str, Any]) -> Budget:
    """Each limit comes from the call's keyword, else its budget, else the default keyword or budget.

    The time of a default budget starts anew. That of the call's budget runs on, whatever the keyword says.
    """
    default = defaults.get("budget")
    shared: Budget | None = call.get("budget") or (default if isinstance(default, SharedBudget) else None)
    # A keyword that the call sets to `None` lifts its default.
    kept = {name: value for name, value in defaults.items() if name not in call}
    layers = [call, shared.limits if shared else {}, kept, default.limits if default else {}]
    limits: dict[str, Any] = {
        name: next((layer[name] for layer in layers if layer.get(name) is not None), None)
        for name in ("timeout", "memory", "progress", "threads")
    }
    if shared and limits == shared.limits:
        return shared
    seconds = checked_seconds(limits["timeout"])
    memory = None if limits["memory"] is None else parse_size(limits["memory"])
    budget = Budget(seconds, memory, limits["progress"], limits["threads"])
    if shared:
        budget.end_by(shared)
    return budget


def checked_seconds(timeout: float | None) -> float | None:
    if timeout is not None and not is_seconds(timeout):
        raise InputError(f"The time limit must be a positive number of seconds, not {timeout!r}.")
    return timeout


def is_seconds(value: object) -> bool:
    return isinstance(value, int | float) and value > 0


def parse_size(size: int | str) -> int:
    """A number of bytes.

    >>> parse_size("2GB"), parse_size("1.5 MiB"), parse_size(4096)
    (2000000000, 1572864, 4096)
    """
    match = _SIZE.fullmatch(str(size))
    if not match or float(match[1]) == 0:
        raise InputError(f"{size!r} is not a size of memory. Write it as in 500MB or 2GB.")
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return max(1, int(float(number) * (1024 if binary else 1000) ** power))


def is_count(value: object) -> bool:
    return isinstance(value, SupportsIndex) and not isinstance(value, bool) and value.__index__() >= 0
