"""Complex numbers in SIMD lanes, for kernels that work on many frames at once.

Inside a kernel a `Lanes` value behaves like one complex number, with +, − and *, but holds one
for each of `LANES` frames, real and imaginary parts apart. A wide value holds `WIDE` such sets,
and a narrow operand is repeated to match it. Left to itself, the compiler's vectorizer keeps the
sums of a banded solver in memory and is several times slower.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import models, overload, register_model

from afdm_blocks.checks import Array
from afdm_blocks.dsp.jit import aligned_empty, intrinsic

#: What the kernels are compiled for: this processor, unless NUMBA_CPU_FEATURES names another.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

#: The sum of a wide value must stay in registers. With AVX-512 it takes 8 of the 32. With half
#: the lanes it takes 8 of AVX2's 16, and 16 of NEON's 32. The count must not change how a
#: frame's numbers are rounded, since that decides FCDA's ties.
LANES = 16 if "+avx512f" in _FEATURES.split(",") else 8
WIDE = 4
#: The complex numbers of a row that are as many real ones as there are lanes.
BLOCK = LANES // 2

_FLAGS = ("contract",)
_INT = ir.IntType(32)
_ALIGN = 4 * LANES


def empty(shape: tuple[int, ...], dtype: Any, sets: int = 1) -> Array:
    """An array of lane values in the precision of the complex `dtype`, aligned to cache lines."""
    part = (np.finfo(dtype).dtype, (sets * LANES,))
    return aligned_empty(shape, [("re", *part), ("im", *part)])


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, bits: int, width: int) -> None:
        self.bits, self.width = bits, width
        self.scalar = ir.FloatType() if bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(self.scalar, width)
        super().__init__(f"Lanes{bits}x{width}")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.LiteralStructType([lanes.vector] * 2))


register_model(Lanes)(_Model)


def _element(array: Any) -> Lanes:
    part = array.dtype.typeof("re")
    return Lanes(part.dtype.bitwidth, part.shape[0])


def _shuffle(builder: Any, one: Any, other: Any, order: Iterable[int]) -> Any:
    """A vector of the elements at those indices of `one` followed by `other`."""
    places = list(order)
    return builder.shuffle_vector(one, other, ir.VectorType(_INT, len(places))(places))


def _repeat(builder: Any, vector: Any, width: int) -> Any:
    return _shuffle(builder, vector, vector, (i % vector.type.count for i in range(width)))


def _sets(builder: Any, vector: Any) -> list[Any]:
    starts = range(0, vector.type.count, LANES)
    return [_shuffle(builder, vector, vector, range(i, i + LANES)) for i in starts]


def _whole(builder: Any, sets: Sequence[Any]) -> Any:
    """The reverse of `_sets`."""
    while len(sets) > 1:
        both, pairs = range(2 * sets[0].type.count), zip(sets[::2], sets[1::2], strict=True)
        sets = [_shuffle(builder, one, other, both) for one, other in pairs]
    return sets[0]


def _parts(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> list[Any]:
    """The real and imaginary vectors of a lane value or a number, as wide as `lanes`."""
    if isinstance(kind, Lanes):
        return [_repeat(builder, builder.extract_value(value, i), lanes.width) for i in (0, 1)]
    value = context.cast(builder, value, kind, getattr(types, f"complex{2 * lanes.bits}"))
    one = ir.Constant(ir.VectorType(lanes.scalar, 1), None)
    parts = (builder.insert_element(one, builder.extract_value(value, i), _INT(0)) for i in (0, 1))
    return [_repeat(builder, part, lanes.width) for part in parts]


def _pointers(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The addresses of both parts of array[index], without bounds checks or negative indices."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    if isinstance(kinds[1], types.BaseTuple):
        indices = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    else:
        indices = zip([values[1]], [kinds[1]], strict=True)
    places = [context.cast(builder, index, kind, types.intp) for index, kind in indices]
    item = cgutils.get_item_pointer(context, builder, kinds[0], array, places)
    first = builder.bitcast(item, _element(kinds[0]).vector.as_pointer())
    return [first, builder.gep(first, [_INT(1)])]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index] as a lane value."""
    lanes = _element(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature.args, values)
        return cgutils.pack_struct(builder, [builder.load(p, align=_ALIGN) for p in pointers])

    return lanes(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array[index] to a lane value or a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _parts(context, builder, values[2], value, _element(array))
        pointers = _pointers(context, builder, signature.args, values)
        for part, pointer in zip(parts, pointers, strict=True):
            builder.store(part, pointer, align=_ALIGN)

    return types.none(array, index, value), emit


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """0 as a value of the array's type."""
    lanes = _element(array)
    zeros = [lanes.vector(None)] * 2
    return lanes(array), lambda context, builder, *_: cgutils.pack_struct(builder, zeros)


@intrinsic
def spread(_: Any, array: Any, row: Any) -> Any:
    """The `WIDE` complex numbers of array[row], each over a set of lanes."""
    lanes = Lanes(array.dtype.bitwidth // 2, WIDE * LANES)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        numbers = context.make_array(array)(context, builder, values[0])
        place = [context.cast(builder, values[1], row, types.intp), cgutils.intp_t(0)]
        item = cgutils.get_item_pointer(context, builder, array, numbers, place)
        first = builder.bitcast(item, lanes.scalar.as_pointer())
        parts = []
        for part in (0, 1):
            few = ir.VectorType(lanes.scalar, WIDE)(None)
            for i in range(WIDE):
                number = builder.load(builder.gep(first, [_INT(2 * i + part)]))
                few = builder.insert_element(few, number, _INT(i))
            parts.append(_shuffle(builder, few, few, (i // LANES for i in range(lanes.width))))
        return cgutils.pack_struct(builder, parts)

    return lanes(array, row), emit


def _spaced(context: Any, builder: Any, kinds: Any, values: Any) -> list[list[Any]]:
    """For each part, its addresses in `WIDE` elements that lie a step apart."""
    step = context.cast(builder, values[2], kinds[2], types.intp)
    steps = [builder.mul(step, cgutils.intp_t(2 * i)) for i in range(WIDE)]
    return [
        [builder.gep(p, [s]) for s in steps] for p in _pointers(context, builder, kinds, values)
    ]


@intrinsic
def load_wide(_: Any, array: Any, index: Any, step: Any) -> Any:
    """`WIDE` narrow elements, `step` apart, as a wide value."""
    lanes = Lanes(_element(array).bits, WIDE * LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _spaced(context, builder, signature.args, values)
        sets = ([builder.load(p, align=_ALIGN) for p in pointers] for pointers in parts)
        return cgutils.pack_struct(builder, [_whole(builder, each) for each in sets])

    return lanes(array, index, step), emit


@intrinsic
def store_wide(_: Any, array: Any, index: Any, step: Any, value: Any) -> Any:
    """The reverse of `load_wide`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, pointers in enumerate(_spaced(context, builder, signature.args, values)):
            sets = _sets(builder, builder.extract_value(values[3], part))
            for one, pointer in zip(sets, pointers, strict=True):
                builder.store(one, pointer, align=_ALIGN)

    return types.none(array, index, step, value), emit


def _piece(array: Any) -> Lanes:
    """As much of an element as leaves registers for the three sums of `plus_thrice`."""
    whole = _element(array)
    return whole if LANES == 16 else Lanes(whole.bits, min(whole.width, 512 // whole.bits))


def _inside(context: Any, builder: Any, kinds: Any, values: Any, lanes: Lanes) -> list[Any]:
    """The addresses of both parts of the given one of the `lanes` that make up array[index]."""
    place = context.cast(builder, values[2], kinds[2], types.intp)
    pointers = _pointers(context, builder, kinds, values)
    return [builder.gep(builder.bitcast(p, lanes.vector.as_pointer()), [place]) for p in pointers]


def _loading(share: Callable[[Any], Lanes]) -> Any:
    def typed(_: Any, array: Any, index: Any, which: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _inside(context, builder, signature.args, values, share(array))
            return cgutils.pack_struct(builder, [builder.load(p, align=_ALIGN) for p in pointers])

        return share(array)(array, index, which), emit

    return intrinsic(typed)


#: `load_set(array, index, which)`: one set of lanes of the wide array[index].
load_set = _loading(lambda array: Lanes(_element(array).bits, LANES))
#: `load_piece(array, index, which)`: one of the `pieces` of array[index].
load_piece = _loading(_piece)


@intrinsic
def store_piece(_: Any, array: Any, index: Any, which: Any, value: Any) -> Any:
    """The reverse of `load_piece`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, pointer in enumerate(_inside(context, builder, signature.args, values, value)):
            builder.store(builder.extract_value(values[3], part), pointer, align=_ALIGN)

    return types.none(array, index, which, _piece(array)), emit


@intrinsic
def pieces(_: Any, array: Any) -> Any:
    """In how many pieces a long sum over the array's elements is best taken, and 0 as a piece."""
    lanes = _piece(array)
    pair = types.Tuple([types.intp, lanes])

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        count = cgutils.intp_t(_element(array).width // lanes.width)
        zeros = cgutils.pack_struct(builder, [lanes.vector(None)] * 2)
        return context.make_tuple(builder, pair, [count, zeros])

    return pair(array), emit


@intrinsic
def antenna_counts(_: Any, antennas: Any) -> Any:
    """The pair `antennas`, or for None the constant (1, 1), which leaves no loop in the code."""
    pair = types.UniTuple(types.intp, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if isinstance(antennas, types.NoneType):
            return context.make_tuple(builder, pair, [cgutils.intp_t(1)] * 2)
        return values[0]

    return pair(antennas), emit


@intrinsic
def is_zero(_: Any, value: Any) -> Any:
    """Whether it is 0 in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = (builder.extract_value(values[0], i) for i in (0, 1))
        some = builder.or_(*(builder.fcmp_unordered("!=", p, p.type(None)) for p in parts))
        bits = builder.bitcast(some, ir.IntType(value.width))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(value), emit


def _transposing(into_lanes: bool) -> Any:
    """An intrinsic that moves `BLOCK` columns between complex rows and a narrow array.

    Lane i is row first + i, or else the last row. The numbers form a square, which is transposed.
    """

    def typed(_: Any, rows: Any, first: Any, column: Any, array: Any) -> Any:
        vector = _element(array).vector

        def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
            numbers = context.make_array(rows)(context, builder, values[0])
            last = builder.sub(builder.extract_value(numbers.shape, 0), cgutils.intp_t(1))
            top = context.cast(builder, values[1], first, types.intp)
            left = context.cast(builder, values[2], column, types.intp)
            by_row = []
            for lane in range(LANES):
                row = builder.add(top, cgutils.intp_t(lane))
                row = builder.select(builder.icmp_signed("<", row, last), row, last)
                item = cgutils.get_item_pointer(context, builder, rows, numbers, [row, left])
                by_row.append(builder.bitcast(item, vector.as_pointer()))
            start = _pointers(context, builder, (array, column), (values[3], values[2]))[0]
            by_column = [builder.gep(start, [_INT(i)]) for i in range(LANES)]
            sources, targets = (by_row, by_column) if into_lanes else (by_column, by_row)
            square = [builder.load(p, align=4) for p in sources]
            weave = [i // 2 + i % 2 * LANES for i in range(2 * LANES)]
            for _ in range(LANES.bit_length() - 1):
                square = [
                    _shuffle(builder, square[i], square[i + BLOCK], half)
                    for i in range(BLOCK)
                    for half in (weave[:LANES], weave[LANES:])
                ]
            for each, target in zip(square, targets, strict=True):
                builder.store(each, target, align=4)

        return types.none(rows, first, column, array), emit

    return intrinsic(typed)


#: `take_block(rows, first, column, array)`: lane i of array[c] = rows[first + i, c], for the
#: `BLOCK` columns c from `column` on. Both are contiguous, and of one precision.
take_block = _transposing(into_lanes=True)
#: `put_block(rows, first, column, array)`: the reverse. Lanes past the last row must equal it.
put_block = _transposing(into_lanes=False)


def _operation(formula: Callable[..., Any], operands: int = 2, results: int = 1) -> Any:
    """An intrinsic from `formula(builder, re, im, ...)`, which gives each result's two parts."""

    def typed(*kinds: Any) -> Any:
        lanes = max((k for k in kinds if isinstance(k, Lanes)), key=lambda k: k.width)
        given = lanes if results == 1 else types.UniTuple(lanes, results)

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(values, kinds, strict=True)
            parts = [part for v, k in pairs for part in _parts(context, builder, v, k, lanes)]
            # A set at a time. The compiler would else load all operands first, and spill them.
            by_set = zip(*(_sets(builder, part) for part in parts), strict=True)
            by_part = zip(*(formula(builder, *each) for each in by_set), strict=True)
            parts = [_whole(builder, each) for each in by_part]
            out = [cgutils.pack_struct(builder, parts[2 * i : 2 * i + 2]) for i in range(results)]
            return out[0] if results == 1 else context.make_tuple(builder, given, out)

        return given(*kinds), emit

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(forms[operands - 1])


def _product(b: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    rr, ii, ri, ir_ = (b.fmul(*p, flags=_FLAGS) for p in ((ar, br), (ai, bi), (ar, bi), (ai, br)))
    return b.fsub(rr, ii, flags=_FLAGS), b.fadd(ri, ir_, flags=_FLAGS)


def _abs2(b: Any, re: Any, im: Any) -> Any:
    squares = (b.fmul(part, part, flags=_FLAGS) for part in (re, im))
    return b.fadd(*squares, flags=_FLAGS), re.type(None)


def _call(b: Any, name: str, *vectors: Any) -> Any:
    vector = vectors[0]
    bits = 32 if vector.type.element == ir.FloatType() else 64
    full_name = f"llvm.{name}.v{vector.type.count}f{bits}"
    kind = ir.FunctionType(vector.type, [vector.type] * len(vectors))
    return b.call(cgutils.get_or_insert_function(b.module, kind, full_name), vectors)


def _plus(b: Any, re: Any, im: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    re, im = _call(b, "fmuladd", ar, br, re), _call(b, "fmuladd", ar, bi, im)
    return _call(b, "fmuladd", b.fneg(ai), bi, re), _call(b, "fmuladd", ai, br, im)


def _minus(b: Any, re: Any, im: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    return _plus(b, re, im, b.fneg(ar), b.fneg(ai), br, bi)


def _plus_inner(b: Any, re: Any, im: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    re = b.fadd(re, _call(b, "fmuladd", ar, br, b.fmul(ai, bi)))
    return re, b.fadd(im, _call(b, "fmuladd", ar, bi, b.fneg(b.fmul(ai, br))))


def _turned(b: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    re = _call(b, "fmuladd", ar, br, b.fneg(b.fmul(ai, bi)))
    return re, _call(b, "fmuladd", ai, br, b.fmul(ar, bi))


def _inverse_root(b: Any, re: Any, im: Any, floor: Any, _: Any) -> Any:
    root = _call(b, "sqrt", b.select(b.fcmp_ordered(">", re, floor), re, floor))
    return b.fdiv(re.type([1.0] * re.type.count), root), re.type(None)


def _like(b: Any, re: Any, im: Any, ar: Any, ai: Any, br: Any, bi: Any) -> Any:
    return _call(b, "fmuladd", ar, br, re), _call(b, "fmuladd", ai, bi, im)


def _thrice(b: Any, re: Any, im: Any, both: Any, zeros: Any, *factors: Any) -> Any:
    like = _like(b, re, im, *factors)
    return *like, _call(b, "fmuladd", b.fadd(*factors[:2]), b.fadd(*factors[2:]), both), zeros


def _joined(b: Any, re: Any, im: Any, both: Any, _: Any) -> Any:
    return b.fsub(re, im), b.fsub(both, b.fadd(re, im))


def _kept(b: Any, part: Any, floor: Any, value: Any) -> Any:
    """`value` where the part is not smaller than `floor`, and else 0."""
    return b.select(b.fcmp_ordered("<", _call(b, "fabs", part), floor), part.type(None), value)


def _flush(b: Any, re: Any, im: Any, floor: Any, _: Any) -> Any:
    # A plain choice between the part and 0 becomes a masked store, which is slow with AMD's AVX2.
    return [b.fmul(p, _kept(b, p, floor, p.type([1.0] * p.type.count))) for p in (re, im)]


def _times(b: Any, re: Any, im: Any, factor: Any, _: Any) -> Any:
    return b.fmul(re, factor), b.fmul(im, factor)


def _plus_times(b: Any, re: Any, im: Any, ar: Any, ai: Any, factor: Any, _: Any) -> Any:
    return _call(b, "fmuladd", ar, factor, re), _call(b, "fmuladd", ai, factor, im)


def _scale(b: Any, re: Any, im: Any, factor: Any, _: Any) -> Any:
    tiny = re.type([1e-18 if re.type.element == ir.FloatType() else 1e-150] * re.type.count)
    return [_kept(b, p, tiny, p) for p in _times(b, re, im, factor, None)]


#: `plus(total, a, b)`: total + a · b, in four fused steps.
plus = _operation(_plus, 3)
#: `plus_inner(total, a, b)`: total + conj(a) · b, with the product rounded before it is added.
plus_inner = _operation(_plus_inner, 3)
#: `turned(a, b)`: a · b. With `*` the compiler chooses which steps to fuse, and sets may differ.
turned = _operation(_turned)
#: `minus(total, a, b)`: total − a · b.
minus = _operation(_minus, 3)
#: `plus_like(total, a, b)`: total + (Re a · Re b + j · Im a · Im b).
plus_like = _operation(_like, 3)
#: A long sum of products, in three multiplications each. From 0, keep
#: `like, crossed = plus_thrice(like, crossed, a, b)`. Then Σ a · b is `joined(like, crossed)`.
plus_thrice = _operation(_thrice, 4, results=2)
joined = _operation(_joined)
#: `times(a, factor)`: a · Re factor.
times = _operation(_times)
#: `plus_times(total, a, factor)`: total + a · Re factor.
plus_times = _operation(_plus_times, 3)
#: `flush(a, floor)`: a, with 0 for each part that is smaller than Re floor.
flush = _operation(_flush)
#: `conj(a)`: the complex conjugate.
conj = _operation(lambda b, re, im: (re, b.fneg(im)), 1)
#: `abs2(a)`: the squared magnitude.
abs2 = _operation(_abs2, 1)
#: `inverse_root(a, floor)`: 1 / √max(Re a, Re floor).
inverse_root = _operation(_inverse_root)
#: `scale(a, factor)`: a · Re factor, or 0 where that is so small that its square would be
#: subnormal. The fill of a factor decays that far, and subnormals stall many processors.
scale = _operation(_scale)


def _define(operators: tuple[Any, ...], formula: Callable[..., Any]) -> None:
    operation = _operation(formula)

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: operation(a, b)
        return None

    for each in operators:
        overload(each, inline="always", strict=False)(choose)


def _partwise(name: str) -> Callable[..., Any]:
    return lambda b, ar, ai, br, bi: [
        getattr(b, name)(*pair, flags=_FLAGS) for pair in ((ar, br), (ai, bi))
    ]


_define((operator.add, operator.iadd), _partwise("fadd"))
_define((operator.sub, operator.isub), _partwise("fsub"))
_define((operator.mul,), _product)
