"""From a checked program to a grammar, and what can be read off a grammar's form."""

from .instantiate import fill_parameters
from .model import children, free_variables, walk
from .passes import expand
from .printing import show
from .regularity import RuleClass, is_regular, rule_classes, skeleton
from .reversal import reverse
