"""From a program to a plan, knowing which columns the caller gives."""

from .plans import make_plan

__all__ = ["make_plan"]
