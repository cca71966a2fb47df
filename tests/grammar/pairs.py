"""Files of titled pairs: a program, and what a pass makes of it."""

import pytest


def pairs_in(folder, passes):
    for name in passes:
        for case in (folder / f"{name}.txt").read_text(encoding="utf-8").split("\n\n"):
            title, _, pair = case.partition("\n")
            yield pytest.param(name, *pair.strip().split("\n=>\n"), id=f"{name}: {title[2:]}")
