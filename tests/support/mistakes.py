"""What the checker says of a program, without the shortest words that `check` goes on to find."""

from cfpq_neo4j.language.program import read_program


def mistakes(text):
    """All errors and all warnings, each in the order of the text."""
    _, report = read_program(text, None, None)
    return report.errors, report.warnings
