"""The PMT and tag header decoders, on good and bad input."""

import contextlib
import struct
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afdm_blocks.frontends import ZmqSource
from afdm_blocks.frontends.gnuradio.message import Message, PmtReader, Tag, decode, encode
from tests.frontends.support import noise

U64 = st.integers(0, 2**64 - 1)
KEYS = st.sampled_from(["rx_rate", "rx_time", "afdm_air", "afdm_discontinuity", True, 1.0])
VALUES = st.booleans() | st.floats(allow_nan=False) | st.text() | st.just('{"n": 1}')
TAGS = st.lists(st.builds(Tag, U64 | st.integers(0, 20), KEYS, VALUES), max_size=5)
MESSAGES = st.builds(Message, U64 | st.just(0), TAGS, st.integers(0, 20).map(noise))
#: Type bytes, counts and junk, which get further into the parser than random bytes do.
PIECES = st.sampled_from([*(bytes([i]) for i in range(14)), b"\0\0\0\2", b"\xff" * 4])
SOUP = st.lists(PIECES | st.binary(max_size=9), max_size=40).map(b"".join)


def header(count):
    return struct.pack("<HBQQ", 0x5FF0, 1, 0, count)


@pytest.mark.slow
@given(MESSAGES)
def test_a_message_decodes_to_what_was_encoded(message):
    first, tags, samples = decode(encode(message), tags=True)
    assert (first, tags) == message[:2]
    np.testing.assert_array_equal(samples, message.samples)
    with pytest.raises(ValueError, match="pass_tags on"):
        decode(encode(message), tags=False)


@settings(max_examples=400)
@given(SOUP)
def test_any_bytes_give_a_pmt_or_a_value_error(data):
    reader = PmtReader(data)
    with contextlib.suppress(ValueError):
        reader.pmt()
    assert reader.position <= len(data)


@settings(max_examples=200)
@given(MESSAGES, st.integers(0, 200), st.integers(0, 8), SOUP, st.booleans())
def test_a_damaged_message_gives_samples_or_a_one_line_error(message, at, cut, junk, tags):
    data = encode(message)
    data = data[:at] + junk + data[at + cut :]
    try:
        assert decode(data, tags).samples.nbytes <= len(data)
    except ValueError as error:
        assert "message" in str(error) and "\n" not in str(error)


@given(st.lists(MESSAGES, max_size=4))
def test_any_tags_leave_the_samples_whole_and_in_order(messages):
    source = ZmqSource("ipc://never-opened", tags=True)
    try:
        for message in messages:
            source._add_message(message)
    except ValueError as error:
        assert "afdm_air" in str(error)
        return
    batches = list(source.flush())
    assert [x for b in batches for x in b.data] == [x for m in messages for x in m.samples]
    assert all(a.stop <= b.index < 2**63 for a, b in pairwise(batches))


@pytest.mark.parametrize(
    ("rate", "counts", "batches"),
    [
        (7.68e6, [0, 100, 200, 300], [(0, 400, None)]),
        (7.68e6, [0, 100, 250, 350], [(0, 200, None), (250, 200, None)]),
        (7.68e6, [0, 100, 0, 100], [(0, 200, None), (200, 200, True)]),
        (None, [0, 100, 200, 300], [(0, 400, None)]),
        (None, [0, 100, 250, 350], [(0, 200, None), (200, 200, True)]),
    ],
)
def test_a_time_tag_marks_a_loss_only_where_it_disagrees_with_the_count(rate, counts, batches):
    source = ZmqSource("ipc://never-opened", tags=True, sample_rate=rate)
    for first, count in zip(range(0, 400, 100), counts, strict=True):
        whole, fraction = divmod(0.99999 + count / 7.68e6, 1)
        tag = Tag(first, "rx_time", (1_700_000_000 + int(whole), fraction))
        source._add_message(Message(first, [tag], noise(100)))
    assert [(b.index, len(b), b.tags.get("discontinuity")) for b in source.flush()] == batches


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (header(2**64 - 1), "limit"),
        (b"\xf0\x5f\x02" + bytes(16), "version 2"),
        (header(1) + bytes(8) + b"\x0a\x0b\xff\xff\xff\xff\x00", "ends within"),
        (header(1) + bytes(8) + b"\x08\xff\xff\xff\xff" + bytes(200_000), "more than 100000"),
        (header(1) + bytes(8) + b"\x07" * 5000, "nested"),
        (header(1) + bytes(8) + b"\x0a\x0c\0\0\0\0\0", "no element type"),
        (header(1) + bytes(8) + b"\x42", "no PMT type"),
        (header(0) + bytes(12), "type to complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_hold_without_a_big_allocation(data, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            decode(data, tags=True)
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def test_samples_that_start_with_the_magic_are_still_samples():
    data = b"\xf0\x5f\x01" + noise(8).tobytes()[3:]
    assert decode(data, tags=False).samples.tobytes() == data
