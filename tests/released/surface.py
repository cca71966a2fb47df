"""What a release promises: its names and arguments, its commands and flags, and what they print.

`surface.json` is this module's output on the last release. To renew it at a release, run

    python -m tests.released.surface > tests/released/surface.json
"""

import inspect
import json
import os
import re
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import typer

import cfpq_neo4j as cfpq
from cfpq_neo4j.api.snapshot import Snapshot
from cfpq_neo4j.cli.app import app
from tests.support.commands import cli

FILES = {
    "edges.csv": "source,type,target,since\nbob,UP,ann,1\ncat,UP,ann,2.5\ndan,UP,bob,\n",
    "nodes.csv": "id,labels,age\nann,Person,70\ndan,Person;Child,9\n",
    "p.cfpq": "Peer = :UP Peer? ^:UP; Up = :UP+; Top(x, p) :- p = (x)-/ :UP{2} /->(); Any() :- Up(x, y);",
    "v.cfpq": "Below(top, count(x) AS n, min(sum(p.since)) AS least) :- "
    "p = (x)-/ :UP[since IS NOT NULL]+ /->(top);",
}
GRAPH = "p.cfpq {} --graph edges.csv --nodes nodes.csv"
ONE_PATH = GRAPH.format("Up --from dan --to ann")
COMMANDS = [
    *(f"query {GRAPH.format('Up --show age --format ' + form)}" for form in ("csv", "json", "table")),
    *(
        f"query {GRAPH.format(rest)}"
        for rest in ("Peer --count", "Any --fail-if-any", "Top", "Top --format json")
    ),
    *(f"path {ONE_PATH} --format {form}" for form in ("text", "json", "cypher", "link")),
    *(f"path {ONE_PATH} --subgraph --format {form}" for form in ("csv", "json", "table")),
    *(
        f"path {GRAPH.format(rest)}"
        for rest in ("Top --format json", "Up --from ann", "Peer --all --from dan")
    ),
    *(f"grammar {ONE_PATH} --format {form}" for form in ("text", "json")),
    *(f"check p.cfpq --format {form}" for form in ("text", "json")),
    *(f"contains p.cfpq Up Peer --format {form}" for form in ("text", "json")),
    *(f"query v.cfpq --graph edges.csv --to ann --format {form}" for form in ("csv", "json", "table")),
    f"query {ONE_PATH} --with-length --format json",
    *(f"path {GRAPH.format('Up --from cat --minimize since --format ' + form)}" for form in ("text", "json")),
]


def parameters(function):
    """Each as `name`, `name=default`, `*name=default` if it is only a keyword, and those that `**` takes."""
    shown = []
    for each in inspect.signature(function).parameters.values():
        if each.annotation is Any and each.kind is each.VAR_KEYWORD:
            continue  # It takes any keyword.
        if each.kind is each.VAR_KEYWORD:
            keywords = re.search(r"(\w+)\W*$", str(each.annotation))[1]
            shown += [f"*{name}=" for name in inspect.unwrap(function).__globals__[keywords].__annotations__]
        elif each.name != "self":
            default = "" if each.default is each.empty else f"={each.default!r}"
            shown.append("*" * (each.kind is each.KEYWORD_ONLY) + each.name + default)
    return shown


def functions():
    found = {name: getattr(cfpq, name) for name in cfpq.__all__}
    for owner in cfpq.Graph, cfpq.Database, Snapshot, cfpq.Witness:
        found |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in public(owner)}
    return {name: parameters(each) for name, each in found.items() if inspect.isfunction(each)}


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def attributes():
    """Of the package, and of an example of what each call returns. An error's are its base classes."""
    graph, program = cfpq.from_files("edges.csv", "nodes.csv"), cfpq.parse(Path("p.cfpq"))
    ends = {"source": "dan", "target": "ann"}
    things = {
        "path": graph.path(program, "Up", **ends),
        "step": graph.path(program, "Up", **ends).steps[0],
        "grammar": graph.grammar(program, "Up", **ends),
        "explain": graph.explain(program),
        "estimate": graph.explain(program).estimate,
        "check": cfpq.check(program),
        "contains": cfpq.contains(program, "Up", "Peer"),
        "mistake": cfpq.check("S = T;").errors[0],
        "position": cfpq.check("S = T;").errors[0].position,
    }
    found = {name: public(thing) for name, thing in things.items()}
    errors = [getattr(cfpq, name) for name in cfpq.__all__ if name.endswith(("Error", "Warning"))]
    found |= {error.__name__: [base.__name__ for base in error.__mro__] for error in errors}
    return found | {"cfpq_neo4j": cfpq.__all__, "explain.to_dict()": list(things["explain"].to_dict())}


def flags(command=None, name=""):
    """Each command's flags, with `=` if they take a value, after its arguments in their order."""
    command = command or typer.main.get_command(app)
    arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
    options = [
        flag + "=" * (not each.is_flag)
        for each in command.params
        if each.param_type_name == "option"
        for flag in each.opts + each.secondary_opts
    ]
    found = {name: [f"{place}:{metavar}" for place, metavar in enumerate(arguments)] + options}
    for own, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {own}".strip())
    return found


def surface(folder):
    with chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        outputs = {command: list(cli(*command.split())[:2]) for command in COMMANDS}
        return {"functions": functions(), "attributes": attributes(), "flags": flags(), "outputs": outputs}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CFPQ_SERVER_DIR"] = folder
        parts = (
            f"{json.dumps(title)}: {{\n"
            + ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in part.items())
            for title, part in surface(folder).items()
        )
        print("{" + "},\n".join(parts) + "}}")
