"""Compiled twins of the kernels. Only this module and `inlining` import Numba.

Two of Numba's private names make them quicker, and each is used only where it is found.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from ...budget import checkpoint
from ...errors import CfpqError, LimitError
from . import primitives
from .primitives import Array

# The releases of Numba on which the shortcuts for compiling and loading have been tested.
TESTED = ("0.68.",)
COMPILING_BYTES = 140_000_000

log = logging.getLogger("cfpq_neo4j")


def run_compiled(function: Callable[..., int], arguments: tuple[Any, ...]) -> int:
    """A kernel raises nothing, so any error comes from compiling it or from loading that."""
    try:
        return _compiled(function)(*arguments)
    except (CfpqError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        raise LimitError(
            f"Numba {numba.__version__} could not compile the engine: {reason}\n  Install a release that is "
            f'known to work, with: pip install "numba=={TESTED[-1]}*". Meanwhile, CFPQ_KERNELS=python gives '
            "the same answers, far more slowly."
        ) from error


@cache
def _options() -> dict[str, Any]:
    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    # Without reference counts, passing arrays from one kernel to another costs nothing.
    if _has_private_option():
        return options | {"_nrt": False}
    log.warning(
        "Numba %s always counts references, so the engine is slower than it could be.", numba.__version__
    )
    return options


def _has_private_option() -> bool:
    return hasattr(getattr(getattr(numba.core, "options", None), "DefaultOptions", None), "_nrt")


@cache
def _compiled(function: FunctionType) -> Callable[..., int]:
    twin = _twin(function)
    # Numba's cache notices edits only in a function's own file, so the name vouches for the others.
    twin.__qualname__ += "_" + _digest()
    try:
        dispatcher: Any = numba.njit(twin, cache=True, nogil=True, **_options())
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(twin, nogil=True, **_options())
    quick_load = getattr(getattr(dispatcher, "_cache", None), "_load_overload", None)
    if quick_load and "_nrt" in _options() and numba.__version__.startswith(TESTED):
        # Before it loads cached code, Numba sets up its compiler and its runtime, for 0.2 s and 35 MB.
        # Kernels that allocate nothing need neither.
        dispatcher._cache.load_overload = quick_load
    return dispatcher


@cache
def _inlined(function: FunctionType) -> Any:
    if function in INSTRUCTIONS:
        return intrinsic(_instruction(function))
    if function in VECTORS:
        return intrinsic(_vector_or(VECTORS[function]))
    # Without reference counts a function cannot return a slice, so those are inlined before typing.
    inline = "always" if function.__annotations__["return"] is Array else "never"
    options: dict[str, Any] = {"inline": inline, "forceinline": True, "no_cpython_wrapper": True}
    if not numba.__version__.startswith(TESTED):
        return numba.njit(_twin(function), **_options(), **options)
    from .inlining import compile_quickly

    return compile_quickly(_twin(function), **_options(), **options)


def _twin(function: FunctionType) -> FunctionType:
    """A copy of the function that calls compiled kernels in place of plain ones."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "is_kernel"):
            names[name] = _inlined(names[name])
        elif name.isupper() and isinstance(names.get(name), type):
            names[name] = _constants(names[name])
    return FunctionType(function.__code__, names, function.__name__)


@cache
def _constants(columns: type) -> ModuleType:
    """Numba takes a module's attributes for constants, but not those of a class."""
    module = ModuleType(columns.__name__)
    vars(module).update({name: number for name, number in vars(columns).items() if name.isupper()})
    return module


@cache
def _digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def _instruction(function: FunctionType) -> Callable[[Any, Any], Any]:
    emit = INSTRUCTIONS[function]
    taken, given = (
        numba.float64 if kind is float else numba.int64 for kind in function.__annotations__.values()
    )

    def typed(context: Any, word: Any) -> Any:
        return given(taken), lambda context, builder, signature, words: emit(builder, words[0])

    return typed


# What LLVM's builder emits for each.
INSTRUCTIONS: dict[Any, Callable[[Any, Any], Any]] = {
    primitives.bit: lambda builder, place: builder.shl(place.type(1), place),
    primitives.count_bits: lambda builder, word: builder.ctpop(word),
    primitives.lowest_bit: lambda builder, word: builder.cttz(word, ir.IntType(1)(0)),
    primitives.without_lowest_bit: lambda builder, word: builder.and_(word, builder.sub(word, word.type(1))),
    primitives.wrapped: lambda builder, word: word,
    primitives.as_real: lambda builder, word: builder.bitcast(word, ir.DoubleType()),
    primitives.as_bits: lambda builder, real: builder.bitcast(real, ir.IntType(64)),
}


def _vector_or(words: int) -> Callable[..., Any]:
    """Numba would go word by word, for fear that the two ranges overlap."""
    vector = ir.VectorType(ir.IntType(64), words)

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def pointer(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, given[at]).data
            return builder.bitcast(builder.gep(data, [given[at + 1]]), vector.as_pointer())

        both = builder.or_(builder.load(pointer(0), align=8), builder.load(pointer(2), align=8))
        builder.store(both, pointer(2), align=8)

    def typed(context: Any, source: Any, start: Any, target: Any, at: Any) -> Any:
        return numba.void(source, numba.int64, target, numba.int64), emit

    return typed


VECTORS: dict[Any, int] = {primitives.add_two_words: 2, primitives.add_eight_words: 8}


class _Announcer(event.Listener):
    """Explains the wait. Numba sends this event only when its cache has nothing."""

    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(__package__):
            checkpoint(COMPILING_BYTES, "compiling the engine, which is needed only once")
            self.announced = True
            log.info("Compiling a part of the engine for this machine. Each part needs that only once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
