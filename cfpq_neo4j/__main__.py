"""The entry point of `cfpq-neo4j` and `python -m cfpq_neo4j`."""

import gc
import io
import sys


def main() -> None:
    # Imports make many objects and little garbage, so frequent collections only slow the start.
    gc.set_threshold(200_000, 50, 100)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to fail.
        # Windows would write a pipe in its regional encoding, and change the line ends inside a cell.
        encoding = "utf-8" if sys.platform == "win32" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace", newline="\n")
    try:
        from .cli.app import run
        from .cli.limits import watch

        watch()
        code = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = 130
    # The last collections would walk every loaded module, only for the process to end.
    gc.freeze()
    sys.exit(code)


if __name__ == "__main__":
    main()
