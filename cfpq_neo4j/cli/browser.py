"""`browser`."""

from io import BytesIO
from pathlib import Path
from typing import Annotated

from typer import Option

from ..budget import Budget
from ..errors import DatabaseError, warn
from . import terminal
from .graphs import GraphOptions
from .options import Key, ProgramOptions, UniqueKeys
from .output import save


def browser(
    program: ProgramOptions,
    graphs: GraphOptions,
    out: Annotated[Path, Option("--out", metavar="D", help="The folder to write.")] = Path("cfpq-browser"),
    key: Key = None,
    unique_keys: UniqueKeys = False,
) -> None:
    """Write a Browser style and favourites for a program."""
    import zipfile

    from ..render.browser import as_grass, favourites, for_new_browser, style

    parsed = program.parse()
    if not parsed.derives:
        warn("The program has no DERIVE, so the style sets no type apart.")
    by_label = _keys_by_label(graphs, key, unique_keys)
    own = {f"{label}.{name}": name for label, name in by_label.items()}
    plain = [each for each in key or () if each not in own][-1:]
    rules = style([parsed], by_label, plain[0] if plain else "id")
    statements = favourites(
        parsed, list(dict.fromkeys([*own.values(), *plain])) if key or unique_keys else ()
    )
    zipped = BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        for name, text in statements.items():
            archive.writestr(f"{parsed.name or 'cfpq'}/{name}", text)
    styles = {"style.grass": as_grass(rules), "style-new-browser.grass": as_grass(for_new_browser(rules))}
    files = {name: text.encode() for name, text in (styles | statements).items()}
    save(out, files | {"favourites.zip": zipped.getvalue()})
    terminal.show(f"{out / 'style.grass'}\n{out / 'favourites.zip'}")
    terminal.say("Drop these two files on Browser, and turn off 'Connect result nodes' in its settings.")


def _keys_by_label(graphs: GraphOptions, key: list[str] | None, unique_keys: bool) -> dict[str, str]:
    try:
        with graphs.open(Budget(progress=terminal.progress)) as graph:
            return graph.keys_by_label(key=key, unique_keys=unique_keys)
    except DatabaseError:
        if graphs.named:
            raise
        warn("No database answers, so the style covers only nodes that came from `load`.")
        return {}
