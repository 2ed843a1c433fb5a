"""Estimators as an axis of a sweep."""

import math

import pytest
from matplotlib.figure import Figure

from afdm_blocks import channels, sweep
from afdm_blocks.link import Link

THREE = channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples")
SMALL = {"channel": THREE, "subcarriers": 64, "equalizer": "mmse", "hold": 1, "workers": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("estimators")
    sweep.run(
        estimator=[None, "omp"],
        pilot_snr=[20, 30],
        esn0=10,
        frames=96,
        bound=True,
        out=out,
        **SMALL,
    )
    return out


def test_a_point_counts_what_its_link_does():
    (point,) = sweep.run(estimator="data-aided", ebn0=8, frames=96, **SMALL).points
    result = Link(**point.settings, frames=96).run("inline")
    assert point.bit_errors == result.bit_errors > 0
    assert point.nmse == pytest.approx(result.nmse, rel=1e-6)
    assert (point.ebn0_with_pilots, point.data_share) == (result.ebn0_with_pilots, 47 / 64)


def test_the_pilots_are_charged_and_the_bound_follows_their_snr(folder):
    plain, weak, strong = sweep.load(folder).points
    assert (plain.nmse_bound, plain.ebn0_with_pilots, plain.data_share) == (None, None, None)
    assert strong.ebn0_with_pilots - strong.ebn0 == pytest.approx(10 * math.log10(1 + 100 / 47))
    assert weak.nmse_bound == pytest.approx(10 * strong.nmse_bound)
    assert strong.nmse_bound < strong.nmse < 2 * strong.nmse_bound


def test_the_plots_draw_the_bound_and_the_charged_eb_n0(folder):
    results = sweep.load(folder)
    ax = results.plot(Figure().add_subplot(), y="nmse")
    (bound,) = (line for line in ax.lines if line.get_label() == "Cramér-Rao bound")
    assert list(bound.get_ydata()) == [point.nmse_bound for point in results.points[1:]]
    ax = results.plot(Figure().add_subplot(), x="ebn0_with_pilots")
    assert results.points[2].ebn0_with_pilots in {x for line in ax.lines for x in line.get_xdata()}


def test_equalizers_that_share_a_job_each_get_the_nmse_of_noisy_gains():
    given = SMALL | {"equalizer": ["mmse", "zf"]}
    mmse, zf = sweep.run(csi_error=0.01, c1_index=3, ebn0=10, frames=64, **given).points
    assert mmse.nmse == zf.nmse == pytest.approx(0.03, rel=0.3)


def test_the_floor_of_mrc_has_its_note_in_a_sweep_too():
    given = SMALL | {"equalizer": "mrc", "normalized_doppler": 2, "integer_doppler": True}
    results = sweep.run(controller="bemani", qam=16, ebn0=40, frames=300, **given)
    assert any("the iteration limit" in note for note in results.notes)
