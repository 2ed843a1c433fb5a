"""The bits on the air, against docs/reference/air-interface.md."""

import hashlib
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from afdm_blocks import air
from afdm_blocks.air.format import preamble
from afdm_blocks.air.format.sequences import PERIOD, prbs, qpsk
from afdm_blocks.dsp.codes import convolutional

HEADER = air.Header(content="file", stream=0x01020304, sequence=5, total=1000)
PACKETS = air.PacketFormat(air.Layout(), stream=7)


def sealed(body, start=0):
    return body + zlib.crc32(body, start).to_bytes(4)


def test_the_header_has_the_documented_fields():
    fields = [(1, 4), (1, 1), (0, 2), (255, 12), (16, 7), (23, 10), (127, 8), (3, 6)]
    fields += [(0x01020304, 32), (5, 28), (1000, 34)]
    body = int("".join(f"{value:0{bits}b}" for value, bits in fields), 2).to_bytes(18)
    assert HEADER.pack() == sealed(body)
    assert air.Header.unpack(sealed(body)) == HEADER == air.Header.from_dict(HEADER.to_dict())


def test_version_1_never_changes():
    header = replace(HEADER, sequence=7)
    symbols = np.tile(PACKETS.encode(air.Packet(1, 5000, b"afdm"), 3), (7, 1))[:104]
    burst = air.build_burst(header, qpsk(symbols))
    weights = np.exp(1j * np.arange(burst.size) ** 1.5)
    assert hashlib.sha256(symbols.tobytes()).hexdigest()[:16] == "b22b766f8328ca34"
    assert burst.reshape(-1) @ weights == pytest.approx(-37.381 + 12.784j, abs=0.01)


def test_the_sequence_has_full_period_and_the_code_its_generators():
    bits = prbs(0, PERIOD + 100)
    assert bits[:PERIOD].sum() == 2**14
    np.testing.assert_array_equal(bits[15:], bits[1:-14] ^ bits[:-15])
    first, second = (
        "".join(map(str, each)) for each in convolutional.encode(np.ones(1)).reshape(-1, 2).T
    )
    assert (int(first, 2), int(second, 2)) == (0o171, 0o133)


def test_the_header_survives_a_fade_over_half_its_length():
    symbols = preamble.preamble_symbols(HEADER.pack())[preamble.CHIRP_LENGTH :]
    assert np.abs(symbols) == pytest.approx(1)
    symbols[200:750] = 0
    symbols += np.random.default_rng(0).normal(0, 0.5, 2 * len(symbols)).astype("f4").view("c8")
    assert preamble.header_bytes(symbols) == HEADER.pack()


@given(st.sets(st.integers(0, 175), min_size=1, max_size=4))
def test_a_damaged_header_is_refused(flips):
    word = int.from_bytes(HEADER.pack()) ^ sum(1 << bit for bit in flips)
    assert air.Header.unpack(word.to_bytes(22)) is None


@given(st.binary(max_size=30))
def test_arbitrary_bytes_are_no_header(data):
    assert air.Header.unpack(data) is None


@given(st.sets(st.integers(0, 143), max_size=8))
def test_any_header_with_a_true_crc_is_refused_or_within_the_limits(flips):
    body = (int.from_bytes(HEADER.pack()[:18]) ^ sum(1 << bit for bit in flips)).to_bytes(18)
    try:
        header = air.Header.unpack(sealed(body))
    except ValueError as error:
        assert "\n" not in str(error)
    else:
        assert header.pack() == sealed(body)
        assert 1 <= header.data_frames <= header.frames <= 256
        assert header.c1_index * (header.layout.prefix + 3) <= header.layout.n <= 4096


def test_another_version_is_named():
    body = HEADER.pack()[:18]
    with pytest.raises(ValueError, match="version 4"):
        air.Header.unpack(sealed(bytes([body[0] + 0x30]) + body[1:]))


@given(st.sets(st.integers(0, 16 * 418 - 1), min_size=1, max_size=20))
def test_a_damaged_packet_is_refused(flips):
    bits = PACKETS.encode(air.Packet(2, 9000, bytes(820)), slot=9)
    bits.reshape(-1)[list(flips)] ^= 1
    assert PACKETS.decode(bits, slot=9) is None


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**64 - 1) | st.integers(0, 5000), st.booleans())
def test_any_packet_with_a_true_crc_is_refused_or_inside_its_file(number, size, small):
    number = number % 8 if small else number
    packet = PACKETS.decode(PACKETS.encode(air.Packet(number, size, b"x" * 820), 0), 0)
    assert (packet is not None) == (size <= 2**36 and number * 820 < size + 32)
    if packet:
        assert number * 820 < number * 820 + len(packet.payload) <= size + 32


def test_a_packet_is_tied_to_its_file_and_slot_and_looks_random():
    bits = PACKETS.encode(air.Packet(0, 9000, bytes(820)), slot=1)
    assert bits.mean() == pytest.approx(0.5, abs=0.03)
    assert PACKETS.decode(bits, slot=1).number == 0
    assert PACKETS.decode(bits, slot=2) is None
    assert PACKETS.decode(bits[1:], slot=1) is None
    assert air.PacketFormat(air.Layout(), stream=8).decode(bits, slot=1) is None


def test_the_charge_and_the_air_time_are_those_of_a_real_burst():
    layout = air.Layout()
    burst = air.build_burst(air.Header(), qpsk(prbs(0, 128 * 418)).reshape(128, 209))
    stream = burst.reshape(-1)
    bodies = stream[preamble.PREAMBLE_LENGTH :][: 128 * 272].reshape(128, 272)[:, 16:]
    energy = np.sum(np.abs(stream[: preamble.PREAMBLE_LENGTH]) ** 2) + np.sum(np.abs(bodies) ** 2)
    assert air.burst_energy(layout) == pytest.approx(energy / (128 * 209), rel=1e-4)
    assert air.data_share(layout) == 128 * 209 / burst.size
    assert air.data_share(layout) * 820 / 836 > 0.70


@pytest.mark.parametrize(
    "bad", [{"n": 32}, {"prefix": 65}, {"guard": 2}, {"qam": 8}, {"burst_frames": 40}]
)
def test_a_bad_layout_is_refused(bad):
    with pytest.raises(ValueError, match="must"):
        air.Layout(**bad)
