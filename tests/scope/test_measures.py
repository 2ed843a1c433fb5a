import numpy as np
import pytest

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import stamp_paths, tuning_tags
from afdm_blocks.runtime import Frames
from afdm_blocks.scope import measures

PATHS = dsp.Paths([[0.8, 0.5j, -0.3]], [0, 2, 5], [0.3, -1.2, 0.4])


def stamped(waveform, widths):
    tags = tuning_tags(dsp.Tuning(waveform, widths))
    return stamp_paths(Frames(0, np.zeros((1, waveform.n)), tags), PATHS)


def test_a_tone_shows_at_its_frequency_and_noise_at_its_power():
    noise = np.random.default_rng(0).normal(size=(64, 262, 2)).view(complex) * np.sqrt(0.05)
    tone = np.exp(-2j * np.pi * 0.25 * np.arange(noise.size)).reshape(noise.shape)
    frequencies, density = measures.spectrum(noise + tone)
    assert frequencies[density.argmax()] == -0.25
    assert np.median(density) == pytest.approx(-10, abs=0.3)


def test_a_short_batch_keeps_the_frequencies_and_the_mean_density():
    tone = np.exp(0.5j * np.pi * np.arange(512))
    frequencies, density = measures.spectrum(tone[:37])
    np.testing.assert_array_equal(frequencies, measures.spectrum(tone)[0])
    assert frequencies[density.argmax()] == 0.25
    assert np.mean(10 ** (density / 10)) == pytest.approx(1)


@pytest.mark.parametrize("widths", [(3, 1, 2), dsp.WholeBand(9)])
def test_the_picture_is_the_effective_channel_and_the_edges_enclose_what_is_kept(widths):
    waveform = dsp.Waveform(128, 3 / 256, 1 / 256, 5)
    power, size, _, edges = measures.channel_matrix(stamped(waveform, widths))
    full, kept = (
        np.abs(dsp.effective_channel(waveform, PATHS, each)[0, :size, :size])
        for each in (None, widths)
    )
    np.testing.assert_allclose(10 ** (power / 20), full, atol=1e-4)
    row, column = np.indices(kept.shape)
    np.testing.assert_array_equal(np.searchsorted(edges, column - row) % 2, kept > 1e-9)


@pytest.mark.parametrize("waveform", [dsp.Waveform(4096, 1 / 16, 0, 0), dsp.Otfs(256, 5)])
def test_without_a_band_the_whole_matrix_fits_a_small_picture(waveform):
    power, size, n, edges = measures.channel_matrix(stamped(waveform, None))
    assert (power.shape, size, len(edges)) == ((256, 256), n, 0)
    assert power.max(axis=0).min() > -8
