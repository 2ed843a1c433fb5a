"""A user's column as a metric of a sweep."""

import csv
import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import io

from afdm_blocks import kinds, sweep
from afdm_blocks.blocks import Controller
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block, Kind, RunError
from afdm_blocks.sweep.intervals import mean_interval
from tests.release.surface import printed

LINK = {"subcarriers": 32, "equalizer": "mmse", "hold": 2, "ebn0": 8, "workers": 1}


class Column(Block):
    """Gives the column `name`, from each frame's number and the channel's power in it."""

    inputs = outputs = {"samples": kinds.SAMPLES}
    stateless = per_frame_tags = True

    def __init__(self, rule=lambda number, power: power, name="mine"):
        self.rule, self.column = rule, name

    def process(self, frames):
        power = (np.abs(frames.columns["gains"]) ** 2).sum(axis=1)
        values = self.rule(np.arange(frames.index, frames.stop), power)
        return frames.with_columns(**{self.column: values})


def run(block=None, **settings):
    blocks = {"after emulator": block or Column()}
    return sweep.run(**LINK | {"blocks": blocks, "metrics": ["mine"]} | settings)


@pytest.mark.parametrize("more", [{}, {"batch": 7}, {"code": "1/2"}, {"workers": 2}])
def test_it_is_the_mean_over_frames(more):
    (point,) = run(Column(lambda number, _: -number), frames=101, **more).points
    value, low, high = point.metrics["mine"]
    assert low < value == -50 < high
    assert point.metrics["ber"] == (point.ber, point.ci_low, point.ci_high)


class Number(Block):
    stateless = per_frame_tags = True

    def __init__(self, kind):
        self.inputs = self.outputs = {kind.name: kind}

    def process(self, frames):
        return frames.with_columns(mine=np.arange(frames.index, frames.stop))


class NumberedController(Controller):
    def process(self, paths):
        return super().process(paths).with_columns(mine=np.arange(paths.index, paths.stop))


@pytest.mark.parametrize(
    "edits",
    [
        {"after fading": Number(kinds.PATHS)},
        {"before controller": Number(kinds.PATHS)},
        {"controller": NumberedController(equalizer="mmse")},
    ],
)
def test_a_column_need_not_reach_the_sink(edits):
    (point,) = run(blocks=edits, frames=201).points
    assert point.metrics["mine"].value == 100
    assert point.bit_errors == run(frames=201).points[0].bit_errors


@pytest.mark.parametrize("place", ["mapper", "emulator"])
def test_a_column_from_before_the_air_is_the_mean_over_frames_or_slots(place):
    kind = kinds.SYMBOLS if place == "mapper" else kinds.SAMPLES
    air = {"csi": "estimated", "subcarriers": 128, "hold": 16, "frames": 33 * 16}
    (point,) = run(blocks={f"after {place}": Number(kind)}, **air).points
    rows = air["frames"] if place == "mapper" else Link(**air).csi.slots(air["frames"])
    assert point.metrics["mine"].value == (rows - 1) / 2


@pytest.mark.parametrize("deep_fades", [False, True])
def test_the_channels_power_is_one_with_importance_sampling_too(deep_fades):
    (point,) = run(frames=4000, deep_fades=deep_fades, seed=1).points
    assert 0.85 < point.metrics["mine"].low < 1 < point.metrics["mine"].high < 1.15


@pytest.mark.parametrize("units", [10, 100])
@pytest.mark.parametrize(("law", "mean"), [("normal", 0), ("exponential", 1)])
def test_the_interval_covers_about_95_percent(law, mean, units):
    samples = getattr(np.random.default_rng(units), law)(size=(2000, units))
    found = [mean_interval(each, np.ones(units), True) for each in samples]
    assert 0.93 < np.mean([each.low <= mean <= each.high for each in found]) < 0.999


def test_it_is_in_the_table_the_files_and_the_plot(tmp_path):
    results = run(frames=64, ebn0=[0, 8], out=tmp_path)
    value, low, high = results.points[0].metrics["mine"]
    assert f"{value:.4g} ({low:.4g} to {high:.4g})" in repr(results)
    row = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [float(row[name]) for name in ("mine", "mine_low", "mine_high")] == [value, low, high]
    assert [p.metrics for p in sweep.load(tmp_path).points] == [p.metrics for p in results.points]
    results.to_matlab(tmp_path / "r.mat")
    assert io.loadmat(tmp_path / "r.mat", simplify_cells=True)["results"]["mine"][0] == value
    ax = results.plot(Figure().add_subplot(), y="mine")
    assert (ax.get_yscale(), ax.lines[0].get_ydata()[0]) == ("linear", value)
    assert (tmp_path / "results-mine.pdf").exists()
    run(frames=64, ebn0=[0, 8], out=tmp_path, metrics=[])
    assert not list(tmp_path.glob("results-mine.*"))


def test_a_name_that_a_point_has_already_gets_a_heading_of_its_own(tmp_path):
    run(Column(name="frames"), metrics=["frames"], frames=2, out=tmp_path)
    (point,) = json.loads((tmp_path / "results.json").read_text())["points"]
    assert point["frames"] == 2
    assert point["metrics"]["frames"] == {
        "value": point["metric_frames"],
        "low": None,
        "high": None,
    }
    assert sweep.load(tmp_path).points[0].metrics["frames"].high == math.inf


def test_a_metric_that_is_added_later_covers_all_frames(tmp_path):
    run(frames=128, out=tmp_path, metrics=[])
    assert run(frames=256, out=tmp_path).points[0].metrics == run(frames=256).points[0].metrics


def test_a_point_can_stop_on_it():
    (point,) = run(stop_on="mine", precision=0.05, ebn0=60).points
    assert point.stop == "precision"
    assert 0.04 < point.metrics["mine"].precision <= 0.05


def test_frames_and_curves_without_it_are_left_out():
    odd = Column(lambda number, _: np.where(number % 2, number, np.nan))
    results = run(blocks=[None, {"after emulator": odd}], frames=10)
    assert ["mine" in point.metrics for point in results.points] == [False, True]
    assert results.points[1].metrics["mine"].value == 5
    assert any("mine is NaN or missing in some frames" in note for note in results.notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"metrics": ["mien"], "frames": 10**8}, "no block gives a column mien, only.*mine"),
        ({"metrics": ["../x"]}, "letters, digits and underscores"),
        ({"metrics": 5}, "a list of up to 32 names"),
        ({"metrics": ["gains"]}, "one real number a frame, got complex128"),
        ({"block": Column(lambda n, p: p * np.inf)}, "infinite"),
        ({"stop_on": "other"}, "stop_on must be one of ber, fer, mine"),
    ],
)
def test_a_bad_metric_is_refused(settings, message):
    with pytest.raises((ValueError, RunError), match=message):
        run(**{"frames": 4} | settings)


class Misjudges(Block):
    """Stamps gains that are 10 % too large."""

    inputs = outputs = {"samples": kinds.SAMPLES}
    stateless = True

    def process(self, frames):
        return frames.with_columns(gains=1.1 * frames.columns["gains"])


@pytest.mark.parametrize("per_frame_tags", [False, True])
def test_the_nmse_of_a_users_estimate_holds_for_batches_of_many_realizations(per_frame_tags):
    (block := Misjudges()).per_frame_tags = per_frame_tags
    (point,) = run(block, metrics=["nmse"], channel="tdl-c", frames=70, batch=16).points
    assert point.metrics["nmse"].value == pytest.approx(0.01, rel=1e-4)


class Energy(Block):
    """In place of the equalizer: it gives no symbols."""

    inputs, outputs = {"y": kinds.DEMODULATED}, {"energy": Kind("energy", "float32")}
    stateless = True

    def process(self, frames):
        energy = (np.abs(frames.data) ** 2).mean(axis=1)
        return frames.with_data(energy).with_columns(energy=energy)


class Totals(Block):
    inputs = {"energy": Kind("energy", "float32")}
    frames = energy = 0

    def process(self, frames):
        self.frames += len(frames)
        self.energy += float(frames.data.sum())

    def report(self):
        return {"twice": 2 * self.frames, "mean": self.energy / max(self.frames, 1)}


def test_a_sink_that_counts_no_bits_gives_its_columns_and_its_report(tmp_path):
    blocks, names = {"equalizer": Energy(), "sink": Totals()}, ["energy", "twice", "mean"]
    results = run(blocks=blocks, metrics=names, ebn0=0, precision=0.05, out=tmp_path)
    (point,) = results.points
    assert (point.bits, point.ber, point.stop, results.stop_on) == (0, None, "precision", "energy")
    for name in ("energy", "mean"):  # The channel's power and the noise
        assert point.metrics[name].low < 1.5 < point.metrics[name].high
    assert point.metrics["twice"].value == 2
    assert sum("report()" in note for note in results.notes) == 2
    assert "BER" not in repr(results) and not (tmp_path / "ber.png").exists()
    again = run(blocks=blocks, metrics=names, ebn0=0, precision=0.05, out=tmp_path)
    assert (again.points[0].metrics, again.seconds) == (point.metrics, 0)


@pytest.mark.slow
def test_dask_workers_measure_it_too():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        far = run(frames=200, workers=None, scheduler=cluster.scheduler_address)
    assert far.points[0].metrics == run(frames=200).points[0].metrics


def test_the_command_takes_metrics(tmp_path):
    (tmp_path / "b.py").write_text(
        "from tests.sweep.test_own_metrics import Column\nplaces = {'after emulator': Column()}"
    )
    flags = [f"--{name}={value}" for name, value in LINK.items()]
    own = [f"--blocks={tmp_path}/b.py:places", "--metrics=mine,evm", "--out", tmp_path]
    (point,) = printed("sweep", *flags, *own, "--frames=8")["points"]
    assert point["mine"] == run(frames=8).points[0].metrics["mine"].value
