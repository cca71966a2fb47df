"""The query language: from text to a checked syntax tree, with located mistakes."""

from .arguments import parse_parameter, parse_selector
from .derives import choose_name, default_name, parameters_of, require_single_path
from .printing import show
from .program import parse, parse_file, position_in, with_patterns
