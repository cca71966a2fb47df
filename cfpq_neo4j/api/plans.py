"""The plans of recent questions, so that a web handler plans its question only once."""

from collections.abc import Callable

from ..plan import Goal, Plan
from ..planner import make_plan
from ..planner.templates import Params, open_parameters, template, with_stand_ins
from ..questions.question import Question
from .recent import Recent


class Plans:
    def __init__(self) -> None:
        self._templates = Recent[Callable[[Params], Plan]]()
        self._open_parameters = Recent[frozenset[str]]()

    def of(self, question: Question, goal: Goal) -> Plan:
        program, params = question.program, self._general_params(question)
        how = frozenset(question.given), goal, question.max_length, question.minimize

        def make() -> Callable[[Params], Plan]:
            plan = make_plan(program, question.name, params, *how)
            return template(plan) if params != question.params else lambda _: plan

        fill_in = self._templates.get((program.text, program.file, question.name, repr(params), *how), make)
        return fill_in(question.params)

    def _general_params(self, question: Question) -> Params:
        """The parameters, with stand-ins for the values that need no plan of their own."""
        if not question.params:
            return question.params
        program = question.program
        names = self._open_parameters.get((program.text,), lambda: open_parameters(program))
        return with_stand_ins(question.params, names)
