import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from afdm_blocks.runtime import Frames, WireError
from afdm_blocks.runtime.edges import wire

SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.text(max_size=8)
    | st.binary(max_size=8)
)
PLAIN = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=6,
)


@st.composite
def batches(draw):
    count = draw(st.integers(1, 4))

    def array():
        dtype = np.dtype(draw(st.sampled_from(list(wire.DTYPES))))
        shape = (count, *draw(st.lists(st.integers(0, 3), max_size=2)))
        made = draw(arrays.arrays(dtype.newbyteorder(draw(st.sampled_from("<>"))), shape))
        return draw(st.sampled_from([made, made[::-1], np.asfortranarray(made)]))

    columns = {name: array() for name in draw(st.sets(st.text(max_size=3), max_size=2))}
    tags = draw(st.dictionaries(st.text(max_size=4), PLAIN, max_size=2))
    return Frames(draw(st.integers(0, 2**62)), array(), tags, columns)


def encoded(frames):
    return [bytes(part) for part in wire.encode_frames(frames, 0)]


def decode(parts):
    return wire.decode_frames(wire.decode_header(parts[0]), parts[1:])


SAMPLE = encoded(Frames(7, np.ones((2, 3), "complex64"), {"a": [1]}, {"g": np.ones(2, "int16")}))


def altered(**fields):
    return [msgpack.packb({**msgpack.unpackb(SAMPLE[0]), **fields}), *SAMPLE[1:]]


@given(batches(), st.integers(0, 3))
def test_a_batch_survives_from_any_address_in_memory(frames, offset):
    parts = [memoryview(bytearray(offset) + part)[offset:] for part in encoded(frames)]
    back = decode(parts)
    assert (back.index, back.tags, [*back.columns]) == (
        frames.index,
        frames.tags,
        [*frames.columns],
    )
    for got, sent in zip(
        (back.data, *back.columns.values()), (frames.data, *frames.columns.values()), strict=True
    ):
        np.testing.assert_array_equal(got, sent)
        assert (got.shape, got.dtype) == (sent.shape, sent.dtype.name)
        assert got.flags.aligned and got.flags.writeable and got.flags.c_contiguous


def test_the_bytes_are_as_documented():
    header, data = encoded(Frames(5, np.array([[1, 258]], ">u2"), {"x": np.float32(0.5)}))
    assert data == b"\x01\x00\x02\x01"
    assert msgpack.unpackb(header) == {
        "v": 1,
        "type": "frames",
        "seq": 0,
        "index": 5,
        "tags": {"x": 0.5},
        "data": {"dtype": "uint16", "shape": [1, 2]},
        "columns": {},
    }


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([b""], "not valid msgpack"),
        ([SAMPLE[0] + b"\0"], "not valid msgpack"),
        ([msgpack.packb([1])], "must be a map"),
        ([bytes(wire.MAX_HEADER_BYTES + 1)], "over the limit"),
        (altered(v=2), "wire version 2, this end 1"),
        (altered(index=-1), "'index' must be"),
        (altered(index=True), "'index' must be"),
        (altered(data={"dtype": "object", "shape": [2, 3]}), "dtype 'object'"),
        (altered(data={"dtype": "complex64", "shape": [2, 4]}), "needs 64 bytes, got 48"),
        (altered(data={"dtype": "complex64", "shape": [-2, -3]}), "shape"),
        (altered(data={"dtype": "complex64", "shape": [2**60, 0]}), "over the limit"),
        (altered(data={"dtype": "complex64", "shape": [3, 2]}), "there are 3 frames"),
        (altered(tags={"a": msgpack.ExtType(1, b"")}), "plain values"),
        (altered(tags={"a": msgpack.unpackb(b"\x91" * 20 + b"\0")}), "deeper"),
        (SAMPLE[:2], "2 arrays, but 1 follow"),
    ],
)
def test_a_bad_message_gets_a_clear_error(parts, words):
    with pytest.raises(WireError, match=words):
        decode(parts)


@pytest.mark.parametrize(
    "frames",
    [
        Frames(0, np.array(["a"])),
        Frames(0, np.ones(1), {"gains": np.ones(2)}),
        Frames(0, np.ones(1), {"text": "x" * wire.MAX_HEADER_BYTES}),
    ],
)
def test_what_cannot_be_sent_is_refused(frames):
    with pytest.raises(WireError):
        wire.encode_frames(frames, 0)


def test_claimed_lengths_are_not_allocated():
    header = b"\xdd\x00\x00\xf0\x00" * 500 + bytes(1 << 16)
    tracemalloc.start()
    try:
        with pytest.raises(WireError):
            wire.decode_header(header)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def decodes_or_refuses(parts):
    try:
        frames = decode(parts)
    except WireError:
        return
    assert frames.data.nbytes == len(parts[1])


@given(st.lists(st.tuples(st.integers(0, len(SAMPLE[0]) - 1), st.binary(max_size=3)), max_size=4))
def test_damaged_bytes_raise_only_wire_errors(edits):
    header = bytearray(SAMPLE[0])
    for position, replacement in edits:
        header[position : position + 1] = replacement
    decodes_or_refuses([bytes(header), *SAMPLE[1:]])


LAYOUTS = st.fixed_dictionaries(
    {
        "dtype": st.sampled_from(list(wire.DTYPES)) | PLAIN,
        "shape": st.lists(st.integers(-1, 6) | SCALARS, max_size=10) | PLAIN,
    }
)


@given(st.sampled_from(["v", "type", "index", "tags", "data", "columns"]), LAYOUTS | PLAIN)
def test_wrong_fields_raise_only_wire_errors(key, value):
    decodes_or_refuses(altered(**{key: value}))
