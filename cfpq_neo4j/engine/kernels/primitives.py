"""What makes a function a kernel, and the operations that the compiler turns into single instructions."""

from collections.abc import Callable
from typing import Any, TypeVar
from numpy.typing import NDArray
from struct import Struct

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

SIGN = -(1 << 63)
_WORD, _REAL = Struct("q"), Struct("d")


def kernel(function: Function) -> Function:
    """Mark a function that `run` or another kernel calls. It may not allocate."""
    function.is_kernel = True  # type: ignore[attr-defined]
    return function


@kernel
def bit(place: int) -> int:
    return SIGN if place == 63 else 1 << place


@kernel
def count_bits(word: int) -> int:
    return (word % (1 << 64)).bit_count()


@kernel
def lowest_bit(word: int) -> int:
    return (word & -word).bit_length() - 1


@kernel
def without_lowest_bit(word: int) -> int:
    return 0 if word == SIGN else word & (word - 1)


@kernel
def wrapped(number: int) -> int:
    """Its lowest 64 bits, which are all that compiled code keeps."""
    return (number - SIGN) % (1 << 64) + SIGN


@kernel
def as_real(word: int) -> float:
    """The float that has these bits."""
    real: float = _REAL.unpack(_WORD.pack(word))[0]
    return real


@kernel
def as_bits(real: float) -> int:
    """The bits of a float, as an integer. For floats from zero up, the order stays the same."""
    word: int = _WORD.unpack(_REAL.pack(real))[0]
    return word


@kernel
def add_two_words(source: Array, start: int, target: Array, at: int) -> None:
    """Set the bits of the words from `start` on in those from `at` on."""
    for word in range(2):
        target[at + word] |= source[start + word]


@kernel
def add_eight_words(source: Array, start: int, target: Array, at: int) -> None:
    for word in range(8):
        target[at + word] |= source[start + word]
