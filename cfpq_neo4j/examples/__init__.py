"""The examples that `demo` runs. Each is a folder with a program, an edge file and a node file."""

from dataclasses import dataclass
from pathlib import Path

# Every node of an example has this label, which tells it from a user's own data.
LABEL = "CfpqExample"


@dataclass(frozen=True)
class Example:
    """`demo` asks why `rule` holds between `source` and `target`, and puts that as `question`."""

    name: str
    question: str
    rule: str
    source: str
    target: str

    @property
    def program(self) -> Path:
        return Path(__file__).parent / self.name / f"{self.name}.cfpq"

    @property
    def edges(self) -> Path:
        return self.program.with_name("edges.csv")

    @property
    def nodes(self) -> Path:
        return self.program.with_name("nodes.csv")


EXAMPLES = {
    example.name: example
    for example in (
        Example("family", "Why are Finn and Gita of one generation?", "SameGeneration", "Finn", "Gita"),
        Example("taint", "How does the request reach the SQL statement?", "Taint", "request", "sql"),
        Example("money", "How can Acme's money have reached Harbor?", "InTimeOrder", "Acme", "Harbor"),
        Example("audit", "Why may Noor both submit and approve payments?", "AtRisk", "Noor", "Payments"),
        Example(
            "ownership", "How does Ines hold more than a quarter of Larch?", "LargeShare", "Ines", "Larch"
        ),
        Example("attack", "How can Ugo take over Central?", "Replicates", "Ugo", "Central"),
    )
}
