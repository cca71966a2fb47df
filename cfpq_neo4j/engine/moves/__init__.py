"""Where each move of a plan leads on a graph: tables, conditions, values and spaces."""

# Any plan may hold these actions, and importing their module is what registers them.
from . import lockstep as lockstep
