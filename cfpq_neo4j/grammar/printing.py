"""A grammar as text, in the notation of programs."""

from ..language.printing import show_bounds, show_bracket, show_test
from ..values import conditions as c
from ..values.conditions import quote_name, show_condition, show_marked
from . import model as g


def show(thing: g.Grammar | g.Expression) -> str:
    """One line for each rule.

    A bracket is shown as `{:CALL on site, middle, :RETURN on site}`, and no path at all as `NOTHING`.
    """
    if not isinstance(thing, g.Grammar):
        return _show(thing, 0)
    return "\n".join(
        f"{name}{_angled(list(map(quote_name, rule.parameters)))} = {_show(rule.body, 0)};"
        for name, rule in thing.rules.items()
    )


def _angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


def _show(part: g.Expression, least: int) -> str:
    """In parentheses if it binds less tightly than `least`: a choice 0, a sequence 1, a repetition 2."""
    match part:
        case g.Choice((only,)) | g.Sequence((only,)):
            return _show(only, least)
        case g.Choice(options):
            strength, text = 0 if options else 3, " | ".join([_show(one, 1) for one in options]) or "NOTHING"
        case g.Sequence(items):
            strength, text = 1 if items else 3, " ".join([_show(item, 2) for item in items]) or "()"
        case g.Repeat(inner, low, high):
            strength, text = 2, _show(inner, 2) + show_bounds(low, high)
        case g.Backwards(inner):
            return f"^{_show(inner, 3)}"
        case g.Bracket(open, open_key, middle, close, close_key):
            ends = [
                f"{_symbol(open)} on {show_condition(open_key)}",
                f"{_symbol(close)} on {show_condition(close_key)}",
            ]
            return f"{{{ends[0]}, {_show(middle, 1)}, {ends[1]}}}"
        case _:
            return _symbol(part)
    return text if strength >= least else f"({text})"


def _symbol(part: g.RuleStep | g.RuleTest | g.TupleStep | g.Use) -> str:
    match part:
        case g.RuleStep():
            return _step(part)
        case g.RuleTest(labels, condition, bindings):
            return show_test(labels, condition, bindings)
        case g.TupleStep(components):
            return f"({', '.join(_step(step) if step else '_' for step in components)})"
        case g.Use(rule, arguments):
            return rule + _angled(list(map(show_condition, arguments)))


def _step(step: g.RuleStep) -> str:
    """A binding or test of the type is spelt `:?t` again."""
    types, tests, bindings = show_marked(":", step.types), c.conjuncts(step.condition), step.bindings
    match tests, bindings:
        case _, (c.Binding(c.TypeName(), name), *_):
            types, bindings = f":?{quote_name(name)}", bindings[1:]
        case (c.Compare("=", c.TypeName(), c.Variable(name)), *_), _:
            types, tests = f":?{quote_name(name)}", tests[1:]
    return f"{step.direction.value}{types}{show_bracket(c.conjoin(tests), bindings)}"
