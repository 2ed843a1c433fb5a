"""The bits of version 2, against docs/reference/air-interface.md."""

import math
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from afdm_blocks import air, dsp
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.air.format.sequences import prbs
from afdm_blocks.air.transport.packets import SourceBlocks
from afdm_blocks.air.transport.stream_erasure_code import ErasureDecoder, ErasureEncoder
from afdm_blocks.air.transport.stream_segmentation import Reassembler, Segmenter
from tests.air.format.test_format import sealed

FILE = air.Header(content="file", stream=0x01020304, sequence=5, total=1008, code="1/2")
STREAM = replace(FILE, content="datagrams", total=0, length=48, last=True, code="3/4")
quick = settings(deadline=None, derandomize=True, max_examples=60)


def payload(header, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (header.frames, header.frame_bits), np.uint8)


@pytest.mark.parametrize(
    ("header", "content", "total", "rate"), [(FILE, 1, 63, 60), (STREAM, 3, 3 + 32, 90)]
)
def test_the_header_has_the_documented_fields(header, content, total, rate):
    fields = [(2, 4), (content, 2), (0, 2), (255, 12), (16, 7), (23, 10), (7, 4), (3, 6)]
    fields += [(0x01020304, 32), (5, 28), (total, 30), (rate, 7)]
    body = int("".join(f"{value:0{bits}b}" for value, bits in fields), 2).to_bytes(18)
    assert header.pack() == sealed(body)
    assert air.Header.unpack(sealed(body)) == header == air.Header.from_dict(header.to_dict())


@quick
@given(st.sampled_from([FILE, STREAM]), st.sets(st.integers(4, 143), max_size=6))
def test_any_header_with_a_true_crc_is_refused_or_within_the_limits(start, flips):
    word = int.from_bytes(start.pack()[:18]) ^ sum(1 << 143 - bit for bit in flips)
    try:
        header = air.Header.unpack(sealed(word.to_bytes(18)))
    except ValueError as error:
        assert "\n" not in str(error)
    else:
        assert header.pack() == sealed(word.to_bytes(18))
        assert 16 <= header.data_frames == header.frames <= header.layout.burst_frames


def test_a_burst_is_coded_as_documented():
    header = replace(FILE, layout=air.Layout(n=128, guard=10, qam=64, burst_frames=32))
    bits, length = payload(header), 32 * 642
    assert header.words == (3, 1712, 3424)
    words = []
    for slot, packet in enumerate(np.packbits(bits).reshape(6, 210), 5 * 6):
        word = np.frombuffer(sealed(packet.tobytes(), 0x01020304 ^ slot), np.uint8)
        words += dsp.Ldpc(1712, 3424).encode(np.unpackbits(word)).tolist()
    step = int(length * (5**0.5 - 1) / 2)
    while math.gcd(step, length) > 1:
        step += 1
    sent = [words[i * step % length] for i in range(length)] ^ prbs(1021 * 5, length)
    np.testing.assert_array_equal(BurstCode(header).encode(bits).reshape(-1), sent)


@settings(deadline=None, derandomize=True, max_examples=25)
@given(
    st.sampled_from([64, 65, 100, 256, 1000]),
    st.integers(3, 16),
    st.sampled_from([4, 16, 64, 256]),
    st.sampled_from([30, 108]) | st.integers(30, 108),
)
def test_every_layout_and_rate_comes_back_without_noise(n, guard, qam, rate):
    layout = air.Layout(n=n, guard=guard, qam=qam)
    header = air.Header(layout=layout, code=f"{rate}/120", total=16)
    code, bits = BurstCode(header), payload(header)
    found = code.decode(8.0 - 16 * code.encode(bits).astype(np.float32))
    assert found.passed.all() and (code.rows(found.bits) == bits).all()
    assert header.words.piece_bytes >= 22 and header.words.piece_bytes % 2 == 0


@pytest.mark.parametrize("start", [0, 31, 83])
def test_every_word_survives_a_fade_over_a_third_of_the_burst(start):
    code, bits = BurstCode(FILE), payload(FILE)
    llrs = 8.0 - 16 * code.encode(bits).astype(np.float32)
    llrs[start : start + 45] = 0
    found = code.decode(llrs, soft=True)
    assert found.passed.all() and (code.rows(found.bits) == bits).all()
    np.testing.assert_array_equal(found.llrs < 0, code.encode(bits))


@pytest.mark.parametrize("change", [{"sequence": 4}, {"stream": 1}])
def test_a_word_is_tied_to_its_transmission_and_its_place(change):
    llrs = 8.0 - 16 * BurstCode(FILE).encode(payload(FILE)).astype(np.float32)
    assert not BurstCode(replace(FILE, **change)).decode(llrs).passed.any()


@settings(deadline=None, derandomize=True, max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-3, 1, 1e30]))
def test_noise_and_silence_pass_no_crc(seed, scale):
    llrs = np.random.default_rng(seed).standard_normal((48, 418), np.float32) * np.float32(scale)
    assert not BurstCode(STREAM).decode(llrs).passed.any()


@pytest.mark.parametrize("code", ["1/5", "1", "0.51", "mine.py:code", 0])
def test_a_rate_that_the_header_cannot_carry_is_refused(code):
    with pytest.raises(ValueError, match="such as 1/3, 1/2"):
        air.Header(code=code)


def test_each_lap_has_every_group_once_and_no_rhythm_singles_one_out():
    groups = SourceBlocks.of(16 * 2048 * 200 - 32, 200)
    places = np.array([groups.locate(slot) for slot in range(16 * 2000)]).reshape(2000, 16, 2)
    assert groups[:2] == (16, 2048)
    assert (np.sort(places[..., 0]) == np.arange(16)).all()
    assert (np.arange(2000) == places[..., 1].T).all()
    assert np.bincount(places[:, 0, 0]).max() < 1.4 * 2000 / 16
    assert groups.locate(16 * 7 + 3) == ((16 * 7 + 3 + zlib.crc32((7).to_bytes(8))) % 16, 7)


def test_a_piece_of_a_stream_is_as_documented():
    segmenter = Segmenter(22, bounded=True)
    for datagram in (b"", b"0123456789ab"):
        segmenter.add(datagram)
    segmenter.end()
    segmenter.close()
    assert list(segmenter.segments) == [
        bytes(9) + b"\xc0\x00" + b"\x80\x09012345678",
        (9).to_bytes(5) + (1).to_bytes(4) + b"\x40\x039ab" + b"\x20\x00" + bytes(6),
    ]


@quick
@given(st.lists(st.integers(0, 70), max_size=30), st.sets(st.integers(0, 60)), st.booleans())
def test_what_comes_out_of_a_stream_is_whole_and_in_order_and_the_rest_is_counted(
    sizes, lost, bounded
):
    sent = [bytes([number]) * size for number, size in enumerate(sizes)]
    segmenter, reassembler = Segmenter(22, bounded), Reassembler(bounded)
    for each in sent:
        segmenter.add(each)
    segmenter.close()
    pieces = [piece for number, piece in enumerate(segmenter.segments) if number not in lost]
    segmenter.end()
    segmenter.close()
    got = [each for piece in [*pieces, segmenter.segments[-1]] for each in reassembler.take(piece)]
    left = iter(sent if bounded else b"".join(sent))
    assert all(each in left for each in (got if bounded else b"".join(got)))
    assert reassembler.ended and reassembler.bytes_lost == sum(sizes) - sum(map(len, got))
    assert reassembler.datagrams_lost == (len(sent) - len(got) if bounded else 0)
    assert reassembler.bytes_lost == 0 or len(pieces) < len(segmenter.segments) - 1


@quick
@given(st.lists(st.integers(1, 12), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_a_generation_is_mended_if_enough_comes_and_else_gives_what_came(counts, rng):
    encoder, decoder, wanted, got = ErasureEncoder(0.5, multiple=1), ErasureDecoder(), [], []
    for count in counts:
        pieces = [rng.randbytes(4) for _ in range(count)]
        packets = [encoder.packets([piece])[0] for piece in pieces] + encoder.close()
        assert len(packets) == count + max(math.ceil(count / 2), 2)
        kept = [row for row in range(len(packets)) if rng.random() < 0.7]
        wanted += [piece for row, piece in enumerate(pieces) if row in kept or len(kept) >= count]
        got += [piece for row in kept for piece in decoder.take(packets[row])]
    assert got + decoder.close() == wanted


def test_a_piece_goes_on_at_once_unless_one_before_it_is_missing():
    first, _, third = ErasureEncoder(0.5, multiple=1).packets([b"af", b"dm", b"ok"])
    decoder = ErasureDecoder()
    assert (list(decoder.take(first)), list(decoder.take(third))) == ([b"af"], [])


@quick
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3, st.binary(min_size=22, max_size=22))))
def test_any_packets_of_a_stream_are_taken_without_a_failure(packets):
    decoder, reassembler = ErasureDecoder(), Reassembler(bounded=True)
    for *head, piece in packets:
        for each in decoder.take(b"".join(field.to_bytes(2) for field in head) + piece):
            list(reassembler.take(each))
    assert min(reassembler.bytes_lost, reassembler.datagrams_lost) >= 0
