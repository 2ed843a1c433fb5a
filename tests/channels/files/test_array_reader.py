"""Impulse responses as MATLAB, Sionna, ray tracers and sounders save them."""

import io
import re
import sys
import warnings

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from afdm_blocks import channels
from afdm_blocks.channels.from_file import File
from afdm_blocks.link import Link

RATE = 3.84e6
T = np.arange(200)[:, None] / 14e3
H = np.exp(2j * np.pi * T * [400, -150]) * [0.8, 0.6]
TAU = np.array([0, 3]) / RATE
USUAL = {"h": H, "tau": TAU, "response_rate": 14e3}


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def mat(version="5", compressed=False, **arrays):
    savemat(stream := io.BytesIO(), arrays, format=version, do_compression=compressed)
    return stream.getvalue()


def cell(*items):
    made = np.empty(len(items), object)
    made[:] = [np.asarray(each) for each in items]
    return made


def mat73(**arrays):
    """As MATLAB lays it out: its own header, reversed axes, and cells by reference."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            return [put(inner, *each) for each in value.items()]
        kind, value = b"double", np.atleast_2d(value).T
        if value.dtype.kind == "U":
            kind, value = b"char", np.array([list(map(ord, value.item()))], np.uint16).T
        elif value.dtype.kind == "c":
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        elif value.dtype.kind == "O":
            refs = file.require_group("#refs#")
            cells = [[put(refs, f"{name}{n}", each).ref] for n, each in enumerate(value.ravel())]
            kind, value = b"cell", np.array(cells, h5py.ref_dtype)
        group[name] = value
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for each in arrays.items():
            put(file, *each)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def hdf5(attributes, **arrays):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.update(arrays)
        file.attrs.update(attributes)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    """The model of a file. Each pattern must match one warning, and there may be no other."""

    def read(content, *patterns):
        (file := tmp_path / "h.mat").write_bytes(content)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = channels.model(file)
        said = [str(each.message) for each in caught]
        assert len(said) == len(patterns), said
        assert all(any(re.search(each, text) for text in said) for each in patterns), said
        return model

    return read


def paths(model, number=0):
    return model.numbered_draw(number, None)


SIONNA = H.T.reshape(1, 1, 1, 1, 2, -1)
SIONNAS = {"tau": [[TAU]], "sampling_frequency": 14e3}
ANTENNAS = H[..., None, None] * np.array([[1, 2j], [-3, 4]]) ** np.arange(200).reshape(-1, 1, 1, 1)
ANTENNAS = ANTENNAS / abs(ANTENNAS) * abs(H)[..., None, None]
MATLABS = {"pathDelays": TAU, "sampleTimes": T}
SAME = {
    "sampleTimes": (mat(pathGains=H, SampleRate=RATE, **MATLABS), "passed over: 'SampleRate'"),
    "single times": (npz(h=H, tau=TAU, sample_times=np.float32(T + 0.5)),),
    "fs": (npz(h=H, bandwidth=RATE / 3, fs=14e3),),
    "sample_rate": (npz(h=H, bandwidth=RATE / 3, sample_rate=14e3),),
    "text": (npz(h=H, bandwidth=RATE / 3, response_rate="14000"),),
    "matlab text": (mat(h=H, bandwidth=RATE / 3, response_rate="1.4e4"),),
    "cell": (mat(**USUAL | {"tau": cell(*TAU)}),),
    "one cell": (mat(**USUAL | {"tau": cell(TAU), "h": cell(H)}),),
    "cell and bandwidth": (mat(**USUAL | {"tau": cell(*TAU)}, bandwidth=1), "over: 'bandwidth'"),
    "struct": (
        mat(pathGains=H, sampleTimes=T, info={"PathDelays": TAU, "Name": "TDL"}, cfg={"x": 1}),
        "passed over: 'info.Name', 'cfg'",
    ),
    "all in a struct": (mat(compressed=True, data={"channel": USUAL}),),
    "a struct's rate comes last": (mat(**USUAL, cfg={"response_rate": 5}), "over: 'cfg'"),
    "nanoseconds": (npz(gains=H, delays_ns=TAU * 1e9, fs=14e3),),
    "no unit": (npz(cir=H, delays=TAU, fs=14e3),),
    "pair": (npz(a=(SIONNA.real, SIONNA.imag), **SIONNAS),),
    "two arrays": (npz(a_real=SIONNA.real, a_imag=SIONNA.imag, **SIONNAS),),
    "short pair": (npz(**USUAL | {"h": (H.real, H.imag)}), "read as real and imaginary"),
    "two antennas": (mat(pathGains=ANTENNAS[..., 0], **MATLABS), "first pair"),
    "four antennas": (mat(pathGains=ANTENNAS, **MATLABS), "first pair"),
    "delays for each step": (npz(**USUAL | {"tau": np.tile(TAU, (200, 1))}),),
    "nan": (
        npz(
            h=np.pad(H, ((0, 5), (0, 1)), constant_values=np.nan),
            tau=[*TAU, np.nan],
            response_rate=14e3,
        ),
    ),
    "matlab 4": (mat("4", **USUAL),),
    "matlab 7.3": (mat73(pathGains=ANTENNAS, **MATLABS), "first pair"),
    "7.3 of all kinds": (mat73(h=H, info={"PathDelays": cell(*TAU)}, response_rate="14000"),),
    "hdf5": (hdf5({"response_rate": 14e3}, **{"run/h": H, "run/tau": TAU}),),
    "left over": (
        npz(**USUAL, fc=1, note="x", bandwidth=5e6, more=np.array([{}])),
        "passed over: 'fc', 'note', 'bandwidth', 'more'",
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_two_rays(read, form):
    found = paths(read(*SAME[form]))
    assert found.delays.tolist() == [0, 3]
    assert -15e3 * found.dopplers == pytest.approx([400, -150], abs=0.01)
    assert found.gains == pytest.approx([0.8, 0.6], abs=1e-3)


TAPS = np.array([0.8, 0, -0.5, 0.3])
ONE = {
    "vector": (npz(h=TAPS * 1j), 1j),
    "column": (mat(h=TAPS[:, None] * 1j), 1j),
    "real row": (npz(h=[TAPS]), 1),
    "integers": (npz(h=np.int8(TAPS * 10)), 1),
    "bandwidth": (npz(h=TAPS * 1j, bandwidth=RATE), 1j),
    "fs": (mat(h=TAPS * 1j, fs=RATE), 1j),
    "own delays": (npz(a=TAPS * 1j, tau=np.arange(4) / RATE), 1j),
    "columns": (mat(a=TAPS[:, None] * 1j, tau=np.arange(4)[:, None] / RATE), 1j),
    "two columns": (npz(h=np.c_[0 * TAPS, TAPS], tau=np.arange(4) / RATE), 1j),
    "ray tracer": (
        npz(a=np.reshape([0 * TAPS, TAPS], (2, 1, 1, 1, 1, 4)), tau=[[np.arange(4) / RATE]]),
        1j,
    ),
    "array of structs": (
        mat(
            paths=np.array([(g, d / RATE) for d, g in enumerate(TAPS)], [("a", "O"), ("tau", "O")])
        ),
        1,
    ),
}


@pytest.mark.parametrize("form", ONE)
def test_every_form_gives_the_same_one_response(read, form):
    content, turn = ONE[form]
    model = read(content)
    assert (model.stretches, paths(model).delays.tolist()) == (1, [0, 2, 3])
    assert paths(model).gains == pytest.approx(turn * TAPS[TAPS != 0] / np.linalg.norm(TAPS))
    assert not paths(model).dopplers.any()


def test_a_vector_that_changes_slowly_or_has_a_rate_is_one_tap_over_time(read):
    assert paths(read(npz(h=H[:, 0], fs=14e3), "'fs' is read as")).dopplers == pytest.approx(
        [-400 / 15e3]
    )
    assert len(paths(read(npz(h=H[:, 0]), "no response_rate", "extrapolated"))) == 1


@pytest.mark.parametrize("padding", ["nan", "cells"])
def test_each_row_of_gains_has_its_own_delays(read, padding):
    rng = np.random.default_rng(0)
    gains = [rng.normal(size=(count, 2)) @ [1, 1j] for count in (12, 3, 0, 1, 7)]
    delays = [np.sort(rng.permutation(40)[: len(each)]) for each in gains]
    arrays = {"a": gains, "tau": [1e-5 + each / RATE for each in delays]}
    for name, rows in arrays.items():
        padded = [np.append(row, [np.nan] * (12 - len(row))) for row in rows]
        arrays[name] = np.array(padded) if padding == "nan" else cell(*rows)
    model = read(mat(**arrays), "1 of its sequences are all NaN")
    scale = np.linalg.norm(np.concatenate(gains)) / 2
    assert model.stretches == 4
    for number, row in enumerate((0, 1, 3, 4)):
        assert paths(model, number).gains == pytest.approx(gains[row] / scale)
        assert paths(model, number).delays.tolist() == (delays[row] - delays[row][0]).tolist()


def spectrum(gains, delays_s, count, spacing=15e3):
    return gains @ np.exp(-2j * np.pi * np.outer(delays_s, np.arange(count) - count // 2) * spacing)


H_FREQ = spectrum(H, TAU, 64)


@pytest.mark.parametrize(
    "given", [{"subcarrier_spacing": 15e3}, {"frequencies": 3.5e9 + 15e3 * np.arange(64)}]
)
def test_a_frequency_response_gives_its_paths(read, given):
    found = paths(read(npz(h_freq=H_FREQ, response_rate=14e3, **given)))
    assert found.delays - found.delays[0] == pytest.approx([0, 3], abs=0.02)
    assert -15e3 * found.dopplers == pytest.approx([400, -150], abs=0.1)
    assert found.gains == pytest.approx([0.8, 0.6], abs=0.01)


def test_a_frequency_response_has_unit_power_though_its_paths_cancel():
    given = spectrum(np.array([1, -0.9]), [0, 2 / RATE], 64)
    found = paths(channels.model(channels.Replay(given, subcarrier_spacing=15e3)))
    assert np.mean(abs(spectrum(found.gains, found.delays / RATE, 64)) ** 2) == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize(("noise", "most_paths", "error_db"), [(0, 24, -35), (0.07, 16, -25)])
def test_a_dense_noisy_frequency_response_with_guards_is_matched(noise, most_paths, error_db):
    rng = np.random.default_rng(1)
    gains = rng.normal(size=(20, 24, 2)) @ [1, 1j] / 48**0.5
    true = spectrum(gains, rng.uniform(-0.3e-6, 2e-6, 24), 256)
    given = true + noise * rng.normal(size=(20, 256, 2)) @ [1, 1j] / 2**0.5
    given[:, :8] = given[:, 128] = 0
    replay = channels.Replay(given, subcarrier_spacing=15e3)
    model = channels.model(replay)
    assert model.path_count <= most_paths and model.reach < 30
    rows = [paths(model, number) for number in range(20)]
    found = abs(np.array([spectrum(p.gains, p.delays / RATE, 256) for p in rows]))[:, 8:]
    wanted = abs(true[:, 8:]) / np.sqrt(np.mean(abs(true[:, 8:]) ** 2))
    assert 10 * np.log10(np.mean((found - wanted) ** 2)) < error_db


@pytest.mark.parametrize(
    ("content", "patterns"),
    [
        (npz(h_freq=H_FREQ[:1]), ["look like subcarriers.*subcarrier_spacing"]),
        (npz(CSI=H_FREQ[:1, :8]), ["'CSI'.*subcarrier_spacing"]),
        (npz(h=H_FREQ[:1]), ["64 taps look like subcarriers"]),
        (npz(h=[abs(TAPS)]), ["never negative"]),
        (npz(h=H.real, response_rate=14e3), ["axis of 2 holds real and imaginary"]),
        (npz(h=H, tau=TAU, sampleTimes=T**1.01), ["taken to be even"]),
        (npz(h=H, bandwidth=2e5, delays=[0, 5], fs=14e3), ["passed over: 'delays'"]),
        (npz(h=H[:1], bandwidth=2e5, fs=1e6), ["passed over: 'fs'"]),
        (npz(h=H[:1], delays=cell(0, 1e-6)), ["Python objects", "passed over: 'delays'"]),
        (npz(h=H[:1], bandwidth="2 MHz"), ["'bandwidth' is text", "passed over: 'bandwidth'"]),
        (npz(**USUAL | {"tau": TAU * (1 + T)}), ["delays change from one response to the next"]),
        (npz(h_freq=np.fft.ifftshift(H_FREQ[0]), scs=15e3), ["only 2 with its halves swapped"]),
    ],
    ids=range(12),
)
def test_what_may_be_misread_gets_a_warning(read, content, patterns):
    read(content, *patterns)


BAD = {
    "'tau' is an array of Python objects": npz(**USUAL | {"tau": cell(*TAU)}),
    "'tau' is text": mat(**USUAL | {"tau": "short"}),
    "but has 'delays'.*delays_ns": npz(h=H, delays=[0, 520], response_rate=14e3),
    "holds powers": mat(AveragePathGains=[0, 2, -3], PathDelays=[0, 1e-6, 2e-6]),
    "as decibels are": npz(h=[0, -3, -6]),
    "tap 0 of response 7.* is NaN": npz(**USUAL | {"h": np.where(T[7] == T, np.nan, H)}),
    "finite for each path": npz(**USUAL | {"tau": [0, np.nan]}),
    "subcarrier_spacing": npz(h_freq=spectrum(H[:1], TAU, 512)),
    "response_rate is -1": npz(**USUAL | {"response_rate": -1}),
    "damaged": mat73(**USUAL)[:900],
    "cut short": mat("4", **USUAL)[:900],
    "'h' is no array of numbers": hdf5({}, h=np.array([True])),
}


@pytest.mark.parametrize("message", BAD)
def test_refusals(read, message):
    with pytest.raises(ValueError, match=rf"h\.mat: .*{message}"):
        read(BAD[message])


def test_hdf5_names_its_extra(read, monkeypatch):
    content = mat73(h=H[:3])
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r'pip install ".\[hdf5\]", or save the file with -v7'):
        read(content)


def test_hdf5_data_in_another_file_is_not_followed(read, tmp_path):
    (other := tmp_path / "other").write_bytes(TAPS.tobytes())
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_dataset("h", (4,), float, external=[(str(other), 0, 32)])
    with pytest.raises(ValueError, match="'h' is no array of numbers"):
        read(stream.getvalue())


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (
            SAME["sampleTimes"][0],
            "2 taps over 781.2 ns, 200 responses at 14 kHz, Doppler up to 400 Hz; "
            "from 'pathGains', 'pathDelays', 'sampleTimes'",
        ),
        (npz(h=TAPS), "4 taps a sample apart, 1 response without Doppler; from 'h'"),
        (
            b"path,delay_us,doppler_khz,gain_re,gain_im\n1,0,1,1,0\n2,2.5,-3.1,0,1",
            "2 fixed paths at 0 s to 2.5 \xb5s, Doppler up to 3.1 kHz; not used: 'path'",
        ),
        (b"delay,power_db\n0,0\n3,-3", "2 fading taps at 0 to 3 samples, with powers in dB"),
    ],
    ids=range(4),
)
def test_one_line_says_how_the_file_was_read(tmp_path, content, line):
    (file := tmp_path / "channel").write_bytes(content)
    assert File(file).description == line


def test_the_line_finds_the_largest_doppler_of_many_rays():
    rng = np.random.default_rng(2)
    turns = 500 * np.cos(np.pi * rng.random((3, 32))) * np.arange(2e3)[:, None, None] / 1e5
    taps = np.exp(2j * np.pi * (turns + rng.random((3, 32)))).sum(axis=2)
    line = channels.Replay(taps, response_rate=1e5).description
    assert float(re.search(r"up to (\d+) Hz", line)[1]) == pytest.approx(500, rel=0.15)


def test_the_advice_on_short_stretches_can_be_followed():
    def link(stretch_s):
        replay = channels.Replay(H, TAU, response_rate=14e3, stretch_s=stretch_s)
        return Link(channel=replay, csi="estimated", hold=16, equalizer="mmse", frames=16)

    with pytest.warns(UserWarning, match="outlasts") as caught:
        link(8e-4)
    (advice,) = {str(each.message) for each in caught if "outlasts" in str(each.message)}
    with warnings.catch_warnings(action="error"):
        link(float(re.search(r"stretch_s = ([\d.e-]+\d)", advice)[1]))
