"""The link's frames as arrays."""

import itertools
import tracemalloc

import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.link import Link
from tests import dense

SMALL = {"subcarriers": 32, "equalizer": "mmse", "ebn0": 8, "frames": 150, "seed": 4}


@pytest.mark.parametrize(
    "more", [{"hold": 1}, {"hold": 40, "waveform": "otfs"}, {"first": 70, "hold": 3}]
)
def test_a_dense_mmse_on_the_data_set_counts_the_links_errors(more):
    link = Link(**SMALL, **more)
    data = link.dataset(matrices=True)
    h, y = data["matrices"], data["received"]
    found = np.array([dense.mmse_filter(each, link.noise_var) for each in h]) @ y[..., None]
    errors = np.count_nonzero(dsp.Qam().decide(found[..., 0]) != data["bits"])
    assert errors == link.run("inline").bit_errors > 0
    noise = y - (h @ data["symbols"][..., None])[..., 0]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(data["noise_var"][0], rel=0.05)
    np.testing.assert_array_equal(link.dataset(20)["received"], y[:20])  # After a run, too.


def test_the_paths_are_the_true_ones_and_the_symbols_hold_the_pilots():
    link = Link(**SMALL | {"subcarriers": 64}, estimator="omp", code="1/2", hold=1)
    data, pilots = link.dataset(3, matrices=True), link.csi.pilots
    paths = (data[name][2] for name in ("gains", "delays", "dopplers"))
    np.testing.assert_allclose(
        data["matrices"][2], dense.channel(pilots.waveform, *paths), atol=1e-6
    )
    np.testing.assert_array_equal(data["gains"][2], link.fading.draw(2).gains)
    assert (data["symbols"][:, ~pilots.data] == pilots.symbols[~pilots.data]).all()
    assert data["bits"].shape == (3, link.frame_bits)


def test_batches_join_into_the_data_set_though_the_number_of_paths_changes():
    def channel(rng):
        count = rng.integers(1, 4)
        return dsp.Paths(
            dense.normal(rng, count) / count**0.5, range(count), rng.uniform(-1, 1, count)
        )

    link = Link(**SMALL, channel=channel, hold=1, c1_index=3)
    whole, batches = link.dataset(), list(link.batches(64))
    assert [len(each["bits"]) for each in batches] == [64, 64, 22]
    for name, values in whole.items():
        np.testing.assert_array_equal(np.concatenate([each[name] for each in batches]), values)


def test_endless_batches_stay_in_bounded_memory():
    batches = Link(**SMALL | {"frames": None, "batch": 256}, c1_index=3).batches(500)
    next(batches)
    tracemalloc.start()
    try:
        sent = sum(each["received"].nbytes for each in itertools.islice(batches, 100))
        assert tracemalloc.get_traced_memory()[1] < sent / 3
    finally:
        tracemalloc.stop()


def test_a_size_past_the_limit_and_the_burst_modem_are_refused_at_once():
    with pytest.raises(ValueError, match=r"about 24\.7 GiB, past the limit of 4: .*Link\.batches"):
        Link().dataset(matrices=True)
    with pytest.raises(ValueError, match="plain frames"):
        Link(csi="estimated").batches(16)
