"""What `explain` shows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from textwrap import indent
from typing import TYPE_CHECKING, Any

from ..analysis.costs import RuleCost
from ..values.conditions import quote_name

if TYPE_CHECKING:
    from ..analysis.estimate import Estimate


@dataclass(frozen=True, repr=False)
class Explanation:
    """`estimate` is there if a graph was, and the answer has columns.

    `write_seconds` then gives, for each type derived from this name, the time of a first `sync`'s writes
    at the low end, the estimate and the high end. A name with two columns and no DERIVE is listed as "".
    """

    name: str
    grammar: str
    plan: str
    reads: tuple[str, ...]
    rules: tuple[RuleCost, ...]
    estimate: Estimate | None
    write_seconds: Mapping[str, tuple[float, float, float]]
    productions: tuple[str, ...]

    def __repr__(self) -> str:
        sections = {
            "Grammar": self.grammar,
            "Plan": self.plan,
            "Productions (enter, middle, leave)": "\n".join(self.productions),
            "Reads": "\n".join(self.reads),
            "Rules": "\n".join(_cost_table(self.rules)) if self.rules else "",
            "Estimate": "\n".join(self._estimate_lines(self.estimate)) if self.estimate else "",
        }
        return "\n\n".join(f"{title}\n{indent(text, '  ')}" for title, text in sections.items() if text)

    def _estimate_lines(self, estimate: Estimate) -> Iterator[str]:
        if estimate.exact:
            yield f"exactly {estimate.rows:,} rows, from all {estimate.sources:,} sources"
        else:
            sample = f"from {estimate.sampled:,} of {estimate.sources:,} sources"
            yield f"about {estimate.rows:,} rows, likely {estimate.low:,} to {estimate.high:,}, {sample}"
        for type, (low, middle, high) in self.write_seconds.items():
            what = f"of :{quote_name(type)} " if type else ""
            spread = f" ({_duration(low)} to {_duration(high)})" if _duration(low) != _duration(high) else ""
            yield f"a first sync {what}would write for about {_duration(middle)}{spread}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 0.1):.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def _cost_table(costs: tuple[RuleCost, ...]) -> Iterator[str]:
    width = max(4, *(len(cost.rule) for cost in costs))
    yield f"{'rule':{width}}  class    live values  brackets  level"
    for cost in costs:
        yield f"{cost.rule:{width}}  {cost.kind:7}  {cost.live_values:11}  {cost.brackets:8}  {cost.level}"
