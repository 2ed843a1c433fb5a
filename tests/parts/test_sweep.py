"""Users' parts in sweeps: on workers, as axes, and in folders."""

import json
import os
import pickle
import subprocess
import sys
from functools import partial

import pytest
from matplotlib.figure import Figure

from afdm_blocks import blocks, sweep
from afdm_blocks.link import Link
from afdm_blocks.runtime import RunError
from afdm_blocks.sweep import plot
from flowgraphs.own_parts import DftSpread
from tests.parts import own

BASE = {**own.SMALL, "max_frames": 96, "equalizer": "mmse", "workers": 1}

#: As in a notebook's cell: there is no file to import it from.
CELL = """
import sys
import numpy as np
from afdm_blocks import sweep

def mine(y, state):
    h = state.matrices()
    hh = h.conj().mT
    a = hh @ h + state.noise_var * np.eye(y.shape[1])
    return np.linalg.solve(a, hh @ y[..., None])[..., 0]

where = {"scheduler": sys.argv[2]} if sys.argv[2:] else {"workers": 2}
results = sweep.run(
    equalizer=["mmse", mine], ebn0=[4, 10], subcarriers=32, hold=4, max_frames=int(sys.argv[1]),
    out="out", **where,
)
print([point.bit_errors for point in results.points])
"""


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(plot, "pictures", lambda results, formats, *_: [b""] * len(formats))


def errors(results):
    return [point.bit_errors for point in results.points]


@pytest.mark.slow
def test_five_lines_count_as_mmse_on_two_workers_and_resume_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")

    def cell(*args):
        command = [sys.executable, "-c", CELL, *map(str, args)]
        done = subprocess.run(
            command, cwd=tmp_path, stdout=subprocess.PIPE, check=True, timeout=600
        )
        counts = json.loads(done.stdout)
        assert counts[:2] == counts[2:] and min(counts) > 50
        return len((tmp_path / "out" / "counts.log").read_text().splitlines())

    assert cell(128) == 4
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        assert cell(256, cluster.scheduler_address) == 8

        # The worker can import neither this file nor its neighbour.
        (tmp_path / "neighbour_of_far.py").write_text("def same(y):\n    return y\n")
        (tmp_path / "far.py").write_text(
            "import neighbour_of_far as near\ndef mine(y, state):\n    return near.same(y)\n"
        )
        far = {"equalizer": ["mmse", f"{tmp_path}/far.py:mine"], "channel": "awgn", "ebn0": 0}
        found = sweep.run(scheduler=cluster.scheduler_address, max_frames=8, **far)
        assert errors(found)[0] == errors(found)[1] > 0


@pytest.mark.slow
def test_every_kind_of_part_reaches_a_worker_and_counts_as_the_link_does():
    parts = {"waveform": ["afdm", DftSpread, own.Matrix], "controller": own.rule}
    parts |= {"channel": own.two_rays, "doppler_offset": 2000, "constellation": [1, 1j, -1j, -1]}
    parts |= {"equalizer": own.unbiased, "blocks": {"after modulator": own.Gain(-1)}}
    points = sweep.run(**BASE | parts | {"workers": 2}).points
    assert [point.value("waveform") for point in points] == ["afdm", "DftSpread", "Matrix"]
    assert [point.value("controller") for point in points] == ["rule", None, None]
    for point in points:
        assert Link(**point.settings, frames=96).run("inline").bit_errors == point.bit_errors > 0


@pytest.mark.slow
def test_a_workers_failure_shows_the_users_traceback():
    def mine(y, state):
        return y[100]

    with pytest.raises(RunError, match="the equalizer mine raised IndexError") as caught:
        sweep.run(**BASE | {"equalizer": mine, "workers": 2})
    assert "return y[100]" in caught.value.__notes__[0]


def test_parameters_are_axes_of_the_curves_that_have_them(tmp_path):
    given = {"equalizer": ["mmse", own.lmmse], "equalizer__loading": "1,50", "out": tmp_path}
    results = sweep.run(**BASE | given)
    assert [point.value("equalizer__loading") for point in results.points] == [None, 1, 50]
    assert errors(results)[0] == errors(results)[1] < errors(results)[2]
    assert results.select(equalizer=own.lmmse, equalizer__loading=50) == results.points[2:]
    assert sweep.load(tmp_path).select(equalizer=own.lmmse) == results.points[1:]
    assert pickle.loads(pickle.dumps(results)) == results == sweep.load(tmp_path)
    results.plot(ax := Figure().add_subplot())
    assert ax.get_xlabel() == "loading"
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["mmse", "lmmse"]


def test_a_blocks_parameters_are_axes_too():
    both = {"before emulator": own.Gain, "after emulator": blocks.Clipper(60)}
    results = sweep.run(**BASE, blocks=[None, both], blocks__db=[0, 6])
    assert [point.settings["blocks"] for point in results.points] == [None, *["Gain + Clipper"] * 2]
    assert errors(results)[0] == errors(results)[1] > errors(results)[2]


def test_a_block_with_memory_starts_each_job_warm():
    class Echo(own.Gain):
        stateless, last = False, 0

        def process(self, frames):
            before = [self.last, *frames.data[:-1, -1]]
            self.last = frames.data[-1, -1]
            frames.data[:, 6] += 30 * own.np.array(before)
            return frames

    given = {**own.SMALL, "hold": 1, "equalizer": "mmse", "blocks": {"after modulator": Echo()}}
    (point,) = sweep.run(**given, max_frames=70, workers=1).points
    assert point.bit_errors == Link(**given, frames=70).run("inline").bit_errors


def test_labels_never_coincide():
    def mmse(y, state):
        return y

    twins = [lambda y, state: y, lambda y, state: -y]
    equalizers = ["mmse", mmse, mmse, *twins, partial(own.lmmse, loading=2)]
    results = sweep.run(**BASE | {"equalizer": equalizers, "max_frames": 16})
    labels = ["mmse", "mmse (own)", "<lambda>", "<lambda> 2", "lmmse(loading=2)"]
    assert results.settings["equalizer"] == labels
    assert errors(results)[0] < errors(results)[1] == errors(results)[2] != errors(results)[3]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"equalizer": own.lmmse, "loading": [1, 2]}, "write equalizer__loading"),
        ({"equalizer": own.lmmse, "equalizer__load": 1}, "no parameter 'load': it has loading"),
        ({"equalizer": own.lmmse, "equalizer__loading": [[1]]}, "numbers or text"),
        ({"seed__x": 1}, "seed has no parameters"),
        ({"equalizer": own.lmmse, "semi_analytic": True}, "cannot predict lmmse"),
        ({"blocks": {"sink": blocks.BerSink()}}, "before sink"),
        ({"equalizer": own.Gain()}, "give a block as"),
    ],
)
def test_mistakes_are_refused_with_their_mend(given, words):
    with pytest.raises(ValueError, match=words):
        sweep.run(**BASE | given)


def test_an_edited_part_never_reuses_counts_and_loading_runs_no_code(tmp_path):
    file, mark, log = tmp_path / "edited.py", tmp_path / "ran", tmp_path / "out" / "counts.log"
    given = BASE | {"equalizer": f"{file}:mine", "channel": "awgn", "hold": None, "out": log.parent}

    def run(sign, comment=""):
        file.write_text(
            f"{comment}\nopen({str(mark)!r}, 'w').close()\nSIGN = {sign:+}\n"
            "def helper(y):\n    return SIGN * y\ndef mine(y, state):\n    return helper(y)\n"
        )
        os.utime(file, (0, 0))
        (point,) = sweep.run(**given).points
        return point.ber > 0.5, len(log.read_text().splitlines())

    assert run(1) == run(1, "# A comment is no edit.\n") == (False, 1)
    with pytest.warns(UserWarning, match="the equalizer mine has changed"):
        assert run(-1) == (True, 2)
        assert run(1) == (False, 2)
    mark.unlink()
    assert sweep.load(log.parent).select(equalizer=given["equalizer"])
    assert not mark.exists()


@pytest.mark.parametrize("channel", ["rayleigh", "awgn"])
@pytest.mark.filterwarnings("ignore:.* has no effect here")
def test_a_subclass_of_the_controller_is_used(channel):
    class Broken(blocks.Controller):
        def process(self, paths):
            raise KeyError("used")

    with pytest.raises(RunError, match="used"):
        sweep.run(**BASE | {"channel": channel, "hold": None}, blocks={"controller": Broken()})


def test_each_job_has_a_fresh_equalizer_in_this_process_too():
    class Once:
        used = False

        def __call__(self, y, state):
            self.used, used = True, self.used
            return -y if used else y

    given = {"channel": "awgn", "hold": None, "ebn0": [30, 31], "equalizer": Once()}
    assert errors(sweep.run(**BASE | given)) == [0, 0]
