"""Integers of 8 or 16 bits in vector lanes, one lane for each codeword that is being decoded.

These classes are used while a kernel is compiled: each operation on them writes its instruction.
A Python loop over them thus comes out unrolled, and a Python list of them stays in registers.
"""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 32

_FLAGS, _NARROW, _WIDE = (ir.VectorType(ir.IntType(bits), LANES) for bits in (1, 8, 16))


@dataclass(frozen=True)
class Vector:
    """Behaves like one integer. An `int` operand is repeated over the lanes. Results wrap round."""

    builder: Any
    vector: Any

    def __add__(self, other: "Vector | int") -> "Vector":
        return self._apply(self.builder.add, other)

    def __sub__(self, other: "Vector | int") -> "Vector":
        return self._apply(self.builder.sub, other)

    def __xor__(self, other: "Vector | int") -> "Vector":
        return self._apply(self.builder.xor, other)

    def __rshift__(self, other: int) -> "Vector":
        return self._apply(self.builder.lshr, other)

    def __abs__(self) -> "Vector":
        return self.intrinsic("abs", ir.IntType(1)(0))

    def like(self, other: "Vector | int") -> "Vector":
        """`other` as lanes."""
        if isinstance(other, Vector):
            return other
        return Vector(self.builder, self.vector.type([other] * LANES))

    def lesser(self, other: "Vector | int") -> "Vector":
        """The minimum. Like `greater`, `excess` and >>, it reads the values as unsigned."""
        return self.intrinsic("umin", self.like(other).vector)

    def greater(self, other: "Vector | int") -> "Vector":
        return self.intrinsic("umax", self.like(other).vector)

    def excess(self, other: "Vector | int") -> "Vector":
        """max(self − other, 0)."""
        return self.intrinsic("usub.sat", self.like(other).vector)

    def compare(self, relation: str, other: "Vector | int") -> Any:
        """A uint32 whose bit i says whether lane i stands in `relation`, such as "<", to other."""
        flags = self.builder.icmp_signed(relation, self.vector, self.like(other).vector)
        return self.builder.bitcast(flags, ir.IntType(LANES))

    def where(self, mask: Any, other: "Vector | int") -> "Vector":
        """This value in the lanes whose bit is set in the uint32 `mask`, and `other` elsewhere."""
        flags = self.builder.bitcast(mask, _FLAGS)
        return self._apply(lambda a, b: self.builder.select(flags, a, b), other)

    def signed(self, sign: "Vector") -> "Vector":
        """This value, negated where `sign` is negative."""
        return (self.like(0) - self).where(sign.compare("<", 0), self)

    def narrow(self) -> "Vector":
        """From 16 bits to 8, clipped."""
        clipped = self.intrinsic("smin", self.like(127).vector)
        clipped = clipped.intrinsic("smax", self.like(-128).vector)
        return Vector(self.builder, self.builder.trunc(clipped.vector, _NARROW))

    def wide(self) -> "Vector":
        """From 8 bits to 16."""
        return Vector(self.builder, self.builder.sext(self.vector, _WIDE))

    def _apply(self, instruction: Any, other: "Vector | int") -> "Vector":
        return Vector(self.builder, instruction(self.vector, self.like(other).vector))

    def intrinsic(self, name: str, operand: Any) -> "Vector":
        own = self.vector.type
        kind = ir.FunctionType(own, [own, operand.type])
        full_name = f"llvm.{name}.v{LANES}i{own.element.width}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, full_name)
        return Vector(self.builder, self.builder.call(function, [self.vector, operand]))


class Rows:
    """The rows of an aligned (rows, LANES) array, from its data pointer, without bounds checks."""

    def __init__(self, builder: Any, data: Any, first: Any = None) -> None:
        self._builder, self._size = builder, LANES * data.type.pointee.width // 8
        self._data = builder.bitcast(data, ir.VectorType(data.type.pointee, LANES).as_pointer())
        if first is not None:
            self._data = builder.gep(self._data, [first])

    def __getitem__(self, row: Any) -> Vector:
        address = self._builder.gep(self._data, [row])
        return Vector(self._builder, self._builder.load(address, align=self._size))

    def __setitem__(self, row: Any, value: Vector) -> None:
        self._builder.store(value.vector, self._builder.gep(self._data, [row]), align=self._size)
