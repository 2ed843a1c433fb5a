"""A resumed sweep gives what a fresh one would, whatever its parts hide from their digest."""

import json
import os
import zlib

import numpy as np
import pytest

from afdm_blocks import dsp, kinds, sweep
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block
from afdm_blocks.sweep.pools import base

LINK = {"subcarriers": 32, "hold": 2, "ebn0": 12, "frames": 128, "workers": 1}
PARTS = """
import functools, importlib, os, pathlib, types
from afdm_blocks import dsp

def read():
    return float(pathlib.Path(__file__).with_name("weights").read_text())

def solve(y, state, loading):
    return dsp.equalize(y, state.waveform, state.paths, loading * state.noise_var).symbols

class Loads:
    def __init__(self): self.loading = read()
    def __call__(self, y, state): return solve(y, state, self.loading)

class Cached:
    loading = functools.cached_property(lambda self: read())
    def __call__(self, y, state): return solve(y, state, self.loading)

def environment(y, state):
    return solve(y, state, float(os.getenv("AFDM_TEST_LOADING")))

def indirect(y, state):
    return solve(y, state, importlib.import_module(__name__).__dict__["read"]())
"""


@pytest.fixture
def weights(tmp_path, monkeypatch):
    (tmp_path / "hidden.py").write_text(PARTS)
    monkeypatch.chdir(tmp_path)

    def write(value):
        (tmp_path / "weights").write_text(str(value))
        monkeypatch.setenv("AFDM_TEST_LOADING", str(value))

    write(1)
    return write


def errors(results):
    return [point.bit_errors for point in results.points]


def is_afresh(results):
    return any("measured afresh" in note for note in results.notes)


@pytest.mark.parametrize("name", ["Loads", "Cached", "environment", "indirect"])
@pytest.mark.slow
def test_a_hidden_change_gives_the_fresh_count(weights, name, tmp_path):
    settings = LINK | {"equalizer": ["mmse", f"hidden.py:{name}"]}
    before = sweep.run(**settings, out="out")
    kept = (tmp_path / "out/counts.log").read_bytes()
    assert not is_afresh(sweep.run(**settings, out="out"))
    weights(50)
    after = sweep.run(**settings, out="out")
    assert errors(after) == errors(sweep.run(**settings)) != errors(before)
    assert any("counts of 1 curve did not repeat" in note for note in after.notes)
    assert (tmp_path / "out/counts.log").read_bytes().startswith(kept)
    again = sweep.run(**settings, out="out")
    assert (errors(again), again.seconds, is_afresh(again)) == (errors(after), 0, False)


def test_a_change_that_flips_no_decision_is_found_too(weights):
    settings = LINK | {"equalizer": "hidden.py:Loads", "channel": "ntn-tdl-d", "ebn0": 40}
    assert errors(sweep.run(**settings, out="out")) == [0]
    weights(100)
    after = sweep.run(**settings, out="out")
    assert errors(after) == [0] and is_afresh(after)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_point_that_sat_out_the_change_is_checked_when_it_returns(weights, workers):
    settings = LINK | {"equalizer": "hidden.py:Loads"}
    sweep.run(**settings | {"ebn0": 16}, out="out")
    weights(50)
    sweep.run(**settings | {"ebn0": 0}, out="out")
    settings |= {"ebn0": [0, 16], "frames": 192}
    resumed = sweep.run(**settings | {"workers": workers}, out="out")
    assert errors(resumed) == errors(sweep.run(**settings))


def test_counts_of_an_earlier_estimator_are_not_continued(tmp_path):
    settings = {"csi": "estimated", "equalizer": "mmse", "subcarriers": 128, "hold": 16, "ebn0": 8}
    fresh = sweep.run(**settings, frames=64, workers=1, out=tmp_path)
    log = tmp_path / "counts.log"
    record = json.loads(log.read_bytes()[9:])
    old = {name: record[name] for name in ("point", "first", "frames", "frame_bits")}
    text = json.dumps(old | {"errors": [each + 3 for each in record["errors"]]}).encode()
    log.write_bytes(b"%08x %s\n" % (zlib.crc32(text), text))
    resumed = sweep.run(**settings, frames=64, workers=1, out=tmp_path)
    assert errors(resumed) == errors(fresh) and is_afresh(resumed)


def test_the_check_runs_one_record_a_curve_and_two_units_a_point(tmp_path, monkeypatch):
    settings = LINK | {"equalizer": ["mmse", "zf"], "ebn0": [0, 5, 10], "frames": 640}
    sweep.run(**settings, out=tmp_path)
    jobs, measure = [], base.measure
    monkeypatch.setattr(base, "measure", lambda job: jobs.append(job) or measure(job))
    sweep.run(**settings, out=tmp_path)
    assert [job.case.settings.ebn0 for job in jobs if job.frames > 2] == [0, 0]
    assert len({job.case for job in jobs}) == 6
    assert sum(job.frames for job in jobs) <= 2 * (64 + 5 * 2)


@pytest.mark.slow
def test_a_change_that_shows_only_in_a_late_deep_fade_is_found(monkeypatch, tmp_path):
    class Tamper(Block):
        """Like a decoder, it changes nothing but frames that have errors."""

        inputs = outputs = {"bits": kinds.BITS}
        stateless = True

        def process(self, frames):
            is_faded = frames.columns["raw_ber"][:, None] > 0.15
            return frames.with_data(frames.data ^ (is_faded & bool(os.getenv("AFDM_TEST_FLIP"))))

    settings = LINK | {"channel": "rayleigh", "code": "1/2", "equalizer": "mmse", "ebn0": 30}
    settings |= {"frames": 4096, "seed": 1, "blocks": {"after decoder": Tamper()}}
    before = sweep.run(**settings, out=tmp_path)
    first = json.loads((tmp_path / "counts.log").read_bytes().splitlines()[0][9:])
    assert not any(first["errors"])
    monkeypatch.setenv("AFDM_TEST_FLIP", "1")
    resumed = sweep.run(**settings, out=tmp_path)
    assert errors(resumed) == errors(sweep.run(**settings)) != errors(before)


@pytest.mark.slow
def test_a_metric_is_checked_though_a_later_run_measured_another(monkeypatch, tmp_path):
    class Two(Block):
        inputs = outputs = {"samples": kinds.SAMPLES}
        stateless = True

        def process(self, frames):
            ones = np.ones(len(frames))
            return frames.with_columns(a=ones * float(os.getenv("AFDM_TEST_A")), b=ones)

    settings = LINK | {"equalizer": "mmse", "blocks": {"after emulator": Two()}, "out": tmp_path}
    monkeypatch.setenv("AFDM_TEST_A", "1")
    sweep.run(**settings, metrics=["a"])
    sweep.run(**settings, metrics=["b"])
    monkeypatch.setenv("AFDM_TEST_A", "2")
    assert sweep.run(**settings, metrics=["a"]).points[0].metrics["a"].value == 2


def test_an_unseeded_part_still_resumes_with_a_warning(tmp_path):
    def noisy(y, state):
        return y * np.frombuffer(os.urandom(1 + y.size), np.uint8)[1:].reshape(y.shape)

    before = sweep.run(**LINK, equalizer=noisy, out=tmp_path)
    with pytest.warns(UserWarning, match="used unchecked, since a part gives other results"):
        assert errors(sweep.run(**LINK, equalizer=noisy, out=tmp_path)) == errors(before)


def test_a_controller_is_asked_again_in_each_run(tmp_path):
    file = tmp_path / "k"

    def rule(paths, noise_var, n, prefix):
        return dsp.Waveform(n, int(file.read_text()) / (2 * n), 0, prefix)

    channel = dsp.Paths([0.7, 0.7], [0, 1], [0, 0.01])
    settings = {"channel": channel, "controller": rule, "equalizer": "mmse", "subcarriers": 32}
    found = []
    for k in "03":
        file.write_text(k)
        found += errors(sweep.run(**settings, ebn0=12, frames=64, workers=1))
        assert found[-1] == Link(**settings, ebn0=12, frames=64).run("inline").bit_errors
    assert found[0] != found[1]
