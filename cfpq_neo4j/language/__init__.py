"""The query language: from text to a checked syntax tree, with located mistakes."""

from .arguments import parse_parameter, parse_selector
from .embedded import position_in, with_patterns
from .printing import show
from .program import choose_name, default_name, parameters_of, parse, parse_file, require_single_path
