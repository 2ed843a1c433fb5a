"""The codes by rate, and users' own."""

import inspect
import itertools
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from afdm_blocks.checks import whole
from afdm_blocks.dsp.codes.ldpc.code import MOST_ITERATIONS, Ldpc
from afdm_blocks.parts.catalog import Catalog, Named, loaded
from afdm_blocks.parts.guard import Mismatch, fault, guarded
from afdm_blocks.parts.origin import Adaptor, name_of

#: Takes a frame's length in bits and returns its code: an object with k, n, encode and decode.
Maker: TypeAlias = Callable[[int], Any]

_LARGEST_DENOMINATOR = 10_000


@dataclass(frozen=True)
class LdpcAtRate:
    """Makes the 5G code whose codewords fill a frame, with as few of them as possible."""

    rate: Fraction
    iterations: int = Ldpc.iterations

    def __post_init__(self) -> None:
        whole("iterations", self.iterations, 1, MOST_ITERATIONS)

    @property
    def name(self) -> str:
        return str(self.rate)

    def __call__(self, length: int) -> Ldpc:
        for words in itertools.count(1):
            n = length // words
            k = round(self.rate * n)
            if not 0 < k < n or k <= Ldpc.largest_k(k / n):
                break
        try:
            return Ldpc(k, n, iterations=self.iterations)
        except ValueError:
            raise Mismatch(
                f"no LDPC code of rate {self.rate} fills a frame of {length} bits",
                "use a rate nearer to 1/2, or more subcarriers",
            ) from None


class _Own(Adaptor):
    def __init__(self, source: Any) -> None:
        self.source = source

    def __call__(self, length: int) -> Any:
        made = self.source
        if inspect.isclass(made) or not hasattr(made, "encode"):
            if not (fitting := [given for given in ((), (length,)) if _takes(made, given)]):
                raise fault("code", self, "must be made from a frame's bits alone, or from nothing")
            with guarded("code", self):
                made = made(*fitting[0])
        if missing := [name for name in ("k", "n", "encode", "decode") if not hasattr(made, name)]:
            raise fault("code", self, f"has no {missing[0]}: a code has k, n, encode and decode")
        sizes = made.k, made.n
        is_whole = all(isinstance(each, numbers.Integral) for each in sizes)
        if not is_whole or not 0 < made.k <= made.n:
            raise fault("code", self, f"needs whole numbers with 0 < k ≤ n, got {sizes!r:.60}")
        return made


def _takes(maker: Any, arguments: tuple[int, ...]) -> bool:
    with suppress(TypeError):
        inspect.signature(maker).bind(*arguments)
        return True
    return False


def _adapt(source: Any) -> Maker:
    if not callable(source) and not hasattr(source, "encode"):
        raise ValueError(
            "a code is a rate such as 1/2, an object with k, n, encode and decode, or a function "
            f"that makes one for a frame's bits, got {source!r:.60}"
        )
    return source if isinstance(source, LdpcAtRate | _Own) else _Own(source)


def rate_of(value: Any) -> Fraction | None:
    """The number that `value` is or spells, if any.

    >>> [str(rate_of(each)) for each in ("2/4", "0.75", 2 / 3, "ldpc")]
    ['1/2', '3/4', '2/3', 'None']
    """
    if isinstance(value, str | numbers.Real) and not isinstance(value, Named):
        with suppress(ValueError, ArithmeticError):
            top, _, bottom = str(value).partition("/")
            rate = Fraction(float(top) / float(bottom or 1))
            return rate.limit_denominator(_LARGEST_DENOMINATOR)
    return None


class _Codes(Catalog[Maker]):
    """The name of a built-in code is its rate, in lowest terms."""

    def source(self, value: Any) -> Any:
        if not isinstance(value := loaded(value), str | numbers.Real):
            return value
        if (rate := rate_of(value)) is None or not 0 < rate < 1:
            raise ValueError(
                f"code must be a rate between 0 and 1, such as 1/2 or 0.75, got {value!r:.40}; "
                "give your own as FILE.py:NAME"
            )
        return LdpcAtRate(rate)

    def label(self, value: Any) -> str:
        if (rate := rate_of(value := loaded(value))) is not None:
            return str(rate)
        if type(value) is Ldpc:
            return f"Ldpc({value.k}, {value.n})"
        return value if isinstance(value, str) else name_of(value)


CODES = _Codes("code", {}, _adapt)
