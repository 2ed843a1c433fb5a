"""The bits and the frames of version 3, against docs/reference/air-interface.md."""

import math
from dataclasses import replace

import numpy as np
import pytest

from afdm_blocks import air, blocks, dsp
from afdm_blocks.air.format import pulse
from afdm_blocks.air.format.burst import pilot_phases
from afdm_blocks.air.format.burst_code import BurstCode
from afdm_blocks.air.format.pilots import WAVEFORMS
from afdm_blocks.air.format.sequences import prbs, qpsk
from tests.air.format.test_format import sealed

FILE = air.HeaderV3(
    layout=air.Layout(qam=16),
    content="file",
    waveform="otfs",
    rolloff=0.22,
    code="3/4",
    codeword_bytes=104,
    length=5,
    stream=0x01020304,
    sequence=6,
    left=9,
)
STATION = replace(FILE, content="station", stream=7, left=None, address=300, acknowledgement=2**26)


@pytest.mark.parametrize(
    ("header", "content", "rest"),
    [
        (FILE, 1, [(0x01020304, 32), (6, 26), (9, 13)]),
        (replace(FILE, content="bytes", left=None), 2, [(0x01020304, 32), (6, 26), (8191, 13)]),
        (STATION, 4, [(7, 16), (6, 16), (300, 12), (2**26, 27)]),
    ],
)
def test_the_header_has_the_documented_fields(header, content, rest):
    fields = [(3, 4), (content, 3), (2, 2), (7, 6), (1, 2), (255, 12), (16, 7), (23, 10), (7, 4)]
    fields += [(3, 6), (90, 7), (1, 2), (4, 8), *rest]
    body = int("".join(f"{value:0{bits}b}" for value, bits in fields), 2).to_bytes(18)
    assert header.pack() == sealed(body)
    assert air.Header.unpack(sealed(body)) == header == air.Header.from_dict(header.to_dict())


def test_a_far_end_is_sent_as_the_largest_count():
    assert air.Header.unpack(replace(FILE, left=10**6).pack()).left == 8190


@pytest.mark.parametrize(
    "bad",
    [
        {"length": 3},
        {"codeword_bytes": 416},
        {"code": None},
        {"address": 1},
        {"rolloff": 0.14},
        {"waveform": "ofdm", "layout": air.Layout(guard=7)},
        {"layout": air.Layout(n=64, guard=9)},
        {"content": "test"},
    ],
)
def test_what_the_header_cannot_say_is_refused(bad):
    with pytest.raises(ValueError, match=r"^[^\n]+$"):
        replace(FILE, **bad)


def test_a_burst_is_coded_as_documented():
    length, rng = 5 * 836, np.random.default_rng(0)
    assert tuple(FILE.words) == (3, 832, 1110)
    packets, words = rng.integers(0, 256, (3, 100), np.uint8), []
    for slot, packet in enumerate(packets, 6 * 2**15):
        word = np.frombuffer(sealed(packet.tobytes(), 0x01020304 ^ slot), np.uint8)
        words += dsp.Ldpc(832, 1110).encode(np.unpackbits(word)).tolist()
    words += [0] * (length - len(words))
    step = int(length * (5**0.5 - 1) / 2)
    while math.gcd(step, length) > 1:
        step += 1
    sent = [words[i * step % length] for i in range(length)] ^ prbs(1021 * 6, length)
    coded = BurstCode(FILE).encode(np.unpackbits(packets).reshape(5, -1))
    np.testing.assert_array_equal(coded.reshape(-1), sent)


def documented(name):
    """The default layout's matrix from symbols to samples, its pilots, and its known places."""
    t, m = np.ogrid[-16:256, :256]
    pilots, places = np.zeros(256, complex), np.arange(256)
    pilots[0], known = 25.6**0.5, np.minimum(places, 256 - places) <= 23
    if name == "otfs":
        matrix = (t % 32 == m % 32) * np.exp(2j * np.pi * (t // 32) * (m // 32) / 8) / 8**0.5
        delay, doppler = (np.minimum(v, p - v) for v, p in ((places % 32, 32), (places // 32, 8)))
        order = sorted(places, key=lambda i: (max(doppler[i], 1), delay[i], doppler[i], i))
        return matrix, pilots, np.isin(places, order[:47])
    k = {"afdm": 3, "ocdm": 1, "ofdm": 0}[name]
    if name == "ofdm":
        known = np.isin(places, [i * 256 // 47 for i in range(47)])
        pilots[known] = (25.6 / 47) ** 0.5 * qpsk(prbs(9000, 94))
    return np.exp(1j * np.pi / 256 * (k * t**2 + 2 * t * m + bool(k) * m**2)) / 16, pilots, known


@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_frames_are_as_documented(name):
    data, (matrix, pilots, known) = qpsk(prbs(0, 5 * 418)).reshape(5, -1), documented(name)
    grid = np.outer(pilot_phases(5), pilots)
    grid[:, ~known] = data
    sent = air.build_burst(replace(FILE, waveform=name), data).reshape(-1)
    np.testing.assert_allclose(sent[1332:][: 5 * 272], (grid @ matrix.T).reshape(-1), atol=1e-4)
    assert len(sent) == 10 * 272


def test_a_files_packets_name_their_slots_through_bursts_that_differ(tmp_path):
    (file := tmp_path / "file").write_bytes(payload := np.random.default_rng(0).bytes(3000))
    layouts = [air.Layout(burst_frames=32), air.Layout(qam=16, burst_frames=16)]
    schedule = air.Schedule(layouts, ["1/2", "5/6", "2/3"], content="file")
    packets, headers = [], []
    for burst in blocks.FileSource(file, layouts[0], repair=0, schedule=schedule).generate():
        headers.append(header := air.Header.from_dict(burst.tags["header"]))
        data = np.packbits(burst.data).tobytes()
        packets += [data[at : at + 100] for at in range(0, 100 * header.words.each, 100)]
    assert [(each.words.each, each.left) for each in headers] == [(8, 3), (13, 2), (10, 1), (3, 0)]
    heads = [(3000).to_bytes(5) + slot.to_bytes(5) for slot in range(34)]
    assert [each[:10] for each in packets] == heads
    assert b"".join(each[10:] for each in packets)[:3000] == payload
    assert headers[0].stream.to_bytes(4) == b"".join(each[10:] for each in packets)[3000:3004]


def test_a_schedule_for_other_content_is_refused():
    with pytest.raises(ValueError, match="content='file'"):
        blocks.FileSource(__file__, air.Layout(), schedule=air.Schedule([air.Layout()], ["1/2"]))


@pytest.mark.parametrize("count", [1, 8, 9, 20, 21, 41])
def test_a_schedule_ends_with_the_burst_that_holds_its_last_packet(count):
    headers = list(air.Schedule([air.Layout()], ["1/2", "3/4"], content="file").headers(count))
    held = np.cumsum([0, *(each.words.each for each in headers)])
    assert held[-2] < count == held[-1]
    assert [each.left for each in headers] == list(range(len(headers)))[::-1]


@pytest.mark.parametrize("rolloff", [0.15, 0.19, 0.2, 0.33, 0.49, 0.5])
def test_the_pulse_stays_in_its_band_and_its_filter_undoes_it(rolloff):
    impulse = pulse.shaped(np.ones(1), -20, 1 / 4, range(160), rolloff=rolloff)
    power = np.abs(np.fft.fft(impulse, 8192)) ** 2
    outside = np.abs(np.fft.fftfreq(8192, 1 / 4)) > (1 + rolloff) / 2
    assert power[outside].sum() < 10**-4.6 * power.sum()
    symbols = qpsk(prbs(0, 200))
    for rate in (2, 3):
        samples = pulse.shaped(symbols, -20.3, 1 / rate, range(140 * rate), rolloff=rolloff)
        found = pulse.matched(samples, rate, 20.3, 0, 100, rolloff)
        np.testing.assert_allclose(found, symbols, atol=0.015)


def test_lost_bursts_are_counted_from_the_first_to_the_last():
    ledger, headers = (
        air.Ledger(),
        list(air.Schedule([air.Layout()], [None], WAVEFORMS).headers(768)),
    )
    assert [ledger.arrive(air.Header.unpack(headers[s].pack())) for s in (1, 3)] == [True, False]
    ledger.close()
    assert (ledger.bursts, ledger.bits) == (4, 4 * 128 * 418)
