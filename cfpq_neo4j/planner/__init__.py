"""From a program to a plan, knowing which columns the caller gives."""

from .plans import make_plan
from .rules import is_symmetric
