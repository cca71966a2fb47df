"""Compiles the kernels that other kernels call, in half the time that Numba takes by itself.

The machine code is the same. This rests on Numba's internals, so it serves only the tested releases.
"""

from types import FunctionType, SimpleNamespace
from typing import Any

from numba import extending, njit, types
from numba.core import cgutils, codegen, compiler
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate


def compile_quickly(function: FunctionType, **options: Any) -> Any:
    dispatcher: Any = njit(function, pipeline_class=_Compiler, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: template([*map(_passed_as, kinds)], keywords)
    return dispatcher


def _passed_as(kind: Any) -> Any:
    """Numba would compile a kernel anew for each width of integer, and for each constant that it is given."""
    if isinstance(kind, types.BaseNamedTuple):
        return Reference(kind)
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


class _Unfinished(codegen.JITCodeLibrary):
    """Code that runs only as a part of its caller, and so needs no optimising or machine code of its own."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class Reference(types.Type):
    """The address of a named tuple. Numba would spell out each of its arrays at every use."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"reference to {record.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.record

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.record else None


@extending.register_model(Reference)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, models: Any, reference: Reference) -> None:
        super().__init__(models, reference, models.lookup(reference.record).get_value_type().as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.record[reference.record.fields.index(name)]


@extending.lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    at = reference.record.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, at))
    return impl_ret_borrowed(context, builder, reference.record[at], value)


@extending.lower_cast(types.BaseNamedTuple, Reference)
def _address(context: Any, builder: Any, record: Any, reference: Reference, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)
