"""Other recorders' names and headers, and WAV with sox as the second opinion."""

import struct
import wave
import zlib

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from afdm_blocks.frontends import open_sink, open_source
from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.file_formats import guess_datatype, read_header
from afdm_blocks.frontends.recordings.sound import SoundDecoder
from tests.blocks.jig import joined
from tests.frontends.support import noise, read, sox, split, write

PARTS = np.tile([0.5, -0.25, -1, 0.125], 50)
SAMPLES = PARTS.view(complex)
STORED = {
    "cf32_le": PARTS.astype("<f4"),
    "cf64_le": PARTS.astype("<f8"),
    "ci16_le": (PARTS * 2**15).astype("<i2"),
    "ci8": (PARTS * 2**7).astype("i1"),
    "cu8": (PARTS * 2**7 + 128).astype("u1"),
}


def samples_of(address):
    return joined(read(open_source(address)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "datatype", "rate", "frequency"),
    [
        ("a.cfile", "cf32_le", None, None),
        ("a.sc16", "ci16_le", None, None),
        ("a.fc64", "cf64_le", None, None),
        ("a.dat", "cf32_le", None, None),
        ("samples", "cf32_le", None, None),
        ("doppler_4kHz_20M.cf32", "cf32_le", None, None),
        ("gqrx_20230806_151838_428000000_200000_fc.raw", "cf32_le", 2e5, 428e6),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("g001_433.92M_250k.cu8?rate=1M", "cu8", 1e6, 433.92e6),
        ("x-f4.339200e+08-s2.000000e+06-t20200101120000.cfile", "cf32_le", 2e6, 433.92e6),
        ("HackRF-20240525_195429-433_92MHz-2_5MSps-1MHz.complex16s", "ci8", 2.5e6, 433.92e6),
        ("2023-08-05_18-02-45-534_16000000SPS_2284000000Hz.s16", "ci16_le", 16e6, 2284e6),
        ("capture_2_7.68Msps_915MHz.cs8", "ci8", 7.68e6, 915e6),
        ("a.iq?datatype=cs8&freq=1G", "ci8", None, 1e9),
        ("a.xyz?datatype=sc16", "ci16_le", None, None),
        ("misnamed.cf32?datatype=cu8", "cu8", None, None),
        ("lone.sigmf-data?datatype=ci16", "ci16_le", None, None),
    ],
)
def test_a_name_tells_format_rate_and_frequency(tmp_path, name, datatype, rate, frequency):
    STORED[datatype].tofile(tmp_path / name.partition("?")[0])
    source = open_source(f"{tmp_path}/{name}")
    (batch,) = read(source)
    np.testing.assert_array_equal(batch.data, SAMPLES)
    assert batch.tags.get("sample_rate") == source.report().get("sample_rate") == rate
    assert source.report().get("frequency") == frequency


@pytest.mark.parametrize("datatype", ["ci16_le", "ci8", "cu8"])
def test_integers_under_a_vague_name_are_recognized_after_silence_with_a_warning(
    tmp_path, datatype
):
    signal = 0.3 * noise(5000)
    write(open_sink(tmp_path / "b.iq", datatype=datatype), split(signal, 5000))
    (tmp_path / "a.iq").write_bytes(bytes(300_000) + (tmp_path / "b.iq").read_bytes())
    with pytest.warns(UserWarning, match=f"looks like {datatype}"):
        np.testing.assert_allclose(samples_of(tmp_path / "a.iq")[-5000:], signal, atol=0.006)


@pytest.mark.parametrize("level", [0.004, 0.02, 0.1, 0.3])
def test_the_guess_holds_at_any_level_and_with_an_offset(level):
    parts = np.random.default_rng(1).normal(0, level, (4000, 2)) + np.array([level, 0])
    parts = np.clip(parts, -1, 0.99)
    stored = {
        "cf32_le": [parts.astype("f4"), (parts * 1e-4).astype("f4"), (parts * 2**15).astype("f4")],
        "cf64_le": [parts, parts.astype("f4").astype("f8")],
        "ci16_le": [np.rint(parts * 2**bits).astype("i2") for bits in (11, 15)],
        "ci8": [np.rint(parts * 128).astype("i1")],
        "cu8": [np.rint(parts * 128 + 127.5).clip(0).astype("u1")],
    }
    for datatype, arrays in stored.items():
        assert {guess_datatype(each.tobytes()) for each in arrays} == {datatype}


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdrangels_header(tmp_path, bits, dtype):
    head = struct.pack("<IQQII", 2_400_000, 5_800_000_000, 1_700_000_000, bits, 0)
    data = (PARTS * 2 ** (bits - 1)).astype(dtype).tobytes()
    (tmp_path / "a.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + data)
    source = open_source(tmp_path / "a.sdriq")
    assert (source.sample_rate, source.frequency) == (2.4e6, 5.8e9)
    np.testing.assert_array_equal(joined(read(source)), SAMPLES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "coding", ["unsigned 8", "signed 16", "signed 24", "signed 32", "float 32", "float 64"]
)
def test_what_sox_writes_is_read(tmp_path, coding, channels):
    kind, bits = coding.split()
    raw = ("-D", "-t", "f32", "-r", 96000, "-c", channels, "-")
    sox(*raw, "-e", kind, "-b", bits, tmp_path / "a.wav", given=STORED["cf32_le"].tobytes())
    (batch,) = read(open_source(tmp_path / "a.wav"))
    np.testing.assert_array_equal(batch.data, SAMPLES if channels == 2 else PARTS)
    assert batch.tags == {"sample_rate": 96000}
    if channels == 2:
        right = samples_of(f"{tmp_path}/a.wav?real=1&channel=1")
        np.testing.assert_array_equal(right, SAMPLES.imag)


@pytest.mark.parametrize("datatype", [None, "cu8", "ci32_le", "cf32_le"])
def test_sox_reads_what_is_written(tmp_path, datatype, capfd):
    path = tmp_path / "a.wav"
    write(open_sink(path, datatype=datatype), split(SAMPLES.astype("c8"), 30, sample_rate=7.68e6))
    assert sox(path, "-t", "f32", "-") == STORED["cf32_le"].tobytes()
    assert not capfd.readouterr().err
    assert list(tmp_path.iterdir()) == [path] and open_source(path).sample_rate == 7.68e6


def wav(*chunks, kind=b"RIFF", coding=1, frame_bytes=4, bits=16):
    form = b"fmt " + struct.pack("<IHHIIHH", 16, coding, 2, 250_000, 10**6, frame_bytes, bits)
    return kind + bytes(4) + b"WAVE" + form + b"".join(chunks)


def chunk(kind, body, size=None):
    return kind + struct.pack("<I", len(body) if size is None else size) + body


DATA = STORED["ci16_le"].tobytes()
DATE = struct.pack("<8H", 2024, 5, 6, 25, 19, 54, 29, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "frequency"),
    [
        (wav(chunk(b"auxi", 2 * DATE + struct.pack("<I", 7_100_000)), chunk(b"data", DATA)), 7.1e6),
        (wav(chunk(b"auxi", "<?xml version='1'?> ".encode("utf-16le")), chunk(b"data", DATA)), 9e8),
        (wav(chunk(b"odd ", b"abc\0", 3), chunk(b"data", DATA), chunk(b"LIST", bytes(40))), 9e8),
        (wav(chunk(b"data", DATA), b"TAG" + b"A title".ljust(125)), 9e8),
        (wav(chunk(b"JUNK", bytes(200_000)), chunk(b"data", DATA, 0)), 9e8),
        (wav(chunk(b"data", DATA, 0x7FFFF000)), 9e8),
        (
            wav(
                chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 0, 0)),
                chunk(b"data", DATA, 2**32 - 1),
                chunk(b"LIST", bytes(40)),
                kind=b"RF64",
            ),
            9e8,
        ),
    ],
    ids=["auxi", "xml", "odd and trailing", "tagged", "unfinished", "streamed", "rf64"],
)
def test_wav_as_radio_programs_write_it(tmp_path, content, frequency):
    (path := tmp_path / "SDRSharp_20240525_195429Z_900000000Hz_IQ.wav").write_bytes(content)
    source = open_source(path)
    assert (source.sample_rate, source.frequency) == (250e3, frequency)
    np.testing.assert_array_equal(joined(read(source)), SAMPLES)


def test_a_damaged_wav_is_named(tmp_path):
    path, whole = tmp_path / "a.wav", wav(chunk(b"data", DATA))
    path.write_bytes(whole[:-40])
    with pytest.warns(UserWarning, match="360 of 400 bytes"):
        np.testing.assert_array_equal(samples_of(path), SAMPLES[:-10])
    for content, cause in (
        (whole[:40], "truncated"),
        (wav(coding=7), "coding 7.*sox"),
        (wav(chunk(b"data", DATA), frame_bytes=8, bits=24), "24 bits in words of 4 bytes"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            open_source(path)
    with pytest.raises(ValueError, match=r"add \?rate="):
        write(open_sink(tmp_path / "b.wav"), split(noise(5), 5))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rest", [DATA[200:], bytes(200), b"abcd" * 50])
def test_samples_past_the_length_in_a_wav_header_are_named_and_can_be_read(tmp_path, rest):
    (path := tmp_path / "a.wav").write_bytes(wav(chunk(b"data", DATA[:200]), rest))
    with pytest.warns(UserWarning, match=r"states 200 bytes.* 200 more .*partial=1"):
        np.testing.assert_array_equal(samples_of(path), SAMPLES[:50])
    parts = np.frombuffer(DATA[:200] + rest, "<i2") / 2**15
    np.testing.assert_array_equal(samples_of(f"{path}?partial=1"), parts.view(complex))
    path.write_bytes(wav(chunk(b"data", DATA), chunk(b"LIST", bytes(40))))
    np.testing.assert_array_equal(samples_of(f"{path}?partial=1"), SAMPLES)


@pytest.mark.parametrize("name", ["a.{}", "a.{}?datatype=ri16_le", "a.wav", "a.dat"])
@pytest.mark.parametrize("kind", ["FLAC", "Ogg"])
def test_compressed_sound_is_named_with_a_way_to_convert_it(tmp_path, kind, name):
    address = f"{tmp_path}/{name.format(kind.lower())}"
    sox("-n", "-t", kind.lower(), address.partition("?")[0], "synth", 0.05, "sine", 1000)
    with pytest.raises(ValueError, match=rf"\({kind}\): convert it to WAV, as sox IN OUT.wav"):
        open_source(address)


def band(low, high, seed):
    """Complex noise between two fractions of the sample rate, after a second of silence."""
    spectrum, frequencies = np.fft.fft(noise(40_000, seed)), np.fft.fftfreq(40_000)
    kept = np.fft.ifft(spectrum * ((frequencies > low) & (frequencies < high)))
    return np.append(np.zeros(48_000), 0.3 * kept)


def write_sound(path, *channels):
    with wave.open(str(path), "wb") as file:
        file.setparams((len(channels), 2, 48_000, 0, "NONE", ""))
        file.writeframes(np.rint(np.stack(channels, 1) * 2**15).astype("<i2").tobytes())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("count", "place"), [(2, 0), (2, 1), (3, 1), (4, 2)])
def test_the_option_that_picks_a_channel_of_sound_is_named(tmp_path, count, place):
    channels = [band(-1, 1, seed).real for seed in range(count)]
    channels[place] = 2 * band(0.04, 0.29, 9).real
    write_sound(path := tmp_path / "a.wav", *channels)
    with pytest.warns(UserWarning, match=rf"real=1&channel=N .* 0 to {count - 1}") as caught:
        samples_of(path)
    assert len(caught) == 1
    chosen = samples_of(f"{path}?real=1&channel={place}")
    np.testing.assert_allclose(chosen, channels[place], atol=2**-15)


def test_stereo_sound_is_noticed_in_the_small_reads_of_a_pipe():
    stereo = (band(0.04, 0.29, 0).real + 1j * band(-1, 1, 1).real).astype("c8")
    decoder = SoundDecoder(Datatype("cf32"), 1, 1, real=False, channel=0)
    with pytest.warns(UserWarning, match="look like stereo sound"):
        for batch in split(stereo, 1000):
            decoder.decode(batch.data.tobytes())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("edges", [(-0.375, 0.375), (0.1, 0.12), (-0.01, 0.01)])
def test_i_and_q_from_a_sound_card_are_not_taken_for_stereo(tmp_path, edges):
    signal = band(*edges, 0) + 0.2 * np.exp(0.7j * np.arange(88_000))
    # With a DC offset, and with 2 dB and 8 degrees of imbalance.
    parts = signal.real + 0.1, 1.26 * (signal * np.exp(0.14j)).imag
    write_sound(tmp_path / "a.wav", *parts)
    np.testing.assert_allclose(samples_of(tmp_path / "a.wav"), parts[0] + 1j * parts[1], atol=1e-4)


@given(st.integers(12, 43), st.binary(min_size=1, max_size=4))
def test_any_wav_header_is_read_or_refused(place, junk):
    content = bytearray(wav(chunk(b"data", DATA)))
    content[place : place + len(junk)] = junk
    try:
        header = read_header(bytes(content))
    except (ValueError, EOFError):
        return
    assert header.channels > 0 and header.size <= len(content)


@pytest.mark.parametrize(("rate", "size"), [(48000, 3000), (44100, 7), (31999.5, 1000)])
def test_a_passband_signal_is_the_formulas(tmp_path, rate, size):
    def tones(times):
        return sum(0.2j**k * np.exp(2j * np.pi * f * times) for k, f in ((1, -5900), (2, 1234)))

    batches = split(tones(np.arange(3000) / 16e3).astype("c8"), size, sample_rate=16e3)
    report = write(open_sink(f"{tmp_path}/a.sigmf?carrier=7k&rate={rate}"), batches)
    recording = sigmf.fromfile(tmp_path / "a.sigmf")
    got = recording.read_samples()
    times = np.arange(len(got)) / rate
    inside = (times > 20 / 16e3) & (times < 2980 / 16e3)
    wanted = (tones(times) * np.exp(2j * np.pi * 7000 * times)).real
    np.testing.assert_allclose(got[inside], wanted[inside], atol=1e-4)
    assert times[-1] > 3000 / 16e3 and recording.sample_rate == rate
    assert (report["samples"], report["frequency"]) == (len(got), 7000)


def test_a_signal_too_wide_for_its_carrier_is_refused_with_a_spacing_that_fits(tmp_path):
    sink = open_sink(f"{tmp_path}/a.wav?carrier=8k")
    with pytest.raises(ValueError, match=r"5,760,000 Hz wide.*--spacing 31\.25"):
        sink.check(7.68e6, 2)
    sink.check(2 * 256 * 31.25, 2)
    with pytest.raises(ValueError, match="16,500 Hz wide"):
        write(sink, split(noise(99), 99, sample_rate=44e3, air={"oversampling": 4}))
