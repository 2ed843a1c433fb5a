"""Sweeps of a radar."""

import numpy as np
import pytest

from afdm_blocks import plots, sweep
from tests.radar.scenes import METRES, MPS, bound

SMALL = {"subcarriers": 32, "target_snr": [12, 30], "workers": 1}


def strongest_cell(interval, offset=0.0):
    row, column = np.unravel_index(interval.power.argmax(), interval.power.shape)
    return [(interval.grid.delays[column] + offset, interval.grid.dopplers[row])]


def test_a_plain_function_runs_beside_ours_with_its_parameter_as_an_axis():
    results = sweep.run(
        **SMALL | {"target_snr": 40, "target_range": "3123m", "frames": 8},
        target_estimator=["cancellation", strongest_cell],
        target_estimator__offset=[0.25, 0.5],
    )
    ours, *own = (point.metrics["range_rmse"].value / (8 * METRES) for point in results.points)
    assert ours < 0.01 and own == pytest.approx([0.25, 0.5], abs=0.002)


def test_detections_away_from_the_target_are_false_alarms():
    results = sweep.run(**SMALL, target_estimator=lambda interval: [(1, 0)], frames=5)
    metrics = results.points[0].metrics
    assert metrics["pd"].value == 0 and "range_rmse" not in metrics
    assert metrics["false_alarm_rate"].value == pytest.approx(1 / (33 * 73))
    assert "lucky" in results.notes[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"equalizer": "mmse"}, "equalizer is not a setting of a radar"),
        ({"deep_fades": True}, "takes no semi_analytic, deep_fades"),
        ({"stop_on": "ber"}, "stops on one of range_rmse"),
        ({"swerling": [0, 3]}, "swerling must be one of 0, 1"),
    ],
)
def test_mistakes_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        sweep.run(**SMALL, **settings)


def test_plots_of_a_link_refuse_a_radars_setting():
    with pytest.raises(ValueError, match="none of a radar's own"):
        plots.sidelobes(max_range=100)


@pytest.mark.slow
def test_both_rmses_are_at_the_bound_on_the_emulated_scene():
    results = sweep.run(target_snr=[18, 50], frames=300, workers=1)
    for point, snr in zip(results.points, (18, 50), strict=True):
        for name, cell in (("range", METRES), ("speed", -MPS)):
            rmse, lowest = point.metrics[f"{name}_rmse"], getattr(point, f"{name}_bound")
            assert lowest == pytest.approx(bound(snr) * cell)
            assert rmse.value / lowest == pytest.approx(1, abs=0.15) and rmse.precision < 0.15
    assert results.plot(y="speed_rmse").get_legend().get_texts()[-1].get_text().startswith("Cram")


@pytest.mark.slow
def test_it_resumes_and_runs_on_dask_with_the_same_counts(tmp_path):
    distributed = pytest.importorskip("distributed")
    study = {**SMALL, "target_estimator": ["cancellation", strongest_cell], "target_snr": 12}
    fresh = sweep.run(**study, frames=120)
    sweep.run(**study, frames=100, out=tmp_path)
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        elsewhere = study | {"workers": None, "scheduler": cluster.scheduler_address}
        resumed = sweep.run(**elsewhere, frames=120, out=tmp_path)
    assert resumed.points == fresh.points == sweep.load(tmp_path).points
    assert (tmp_path / "counts.log").read_text().count("\n") == 4
    with pytest.raises(ValueError, match="holds a sweep of a radar"):
        sweep.run(subcarriers=32, out=tmp_path)
