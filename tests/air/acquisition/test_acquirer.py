import numpy as np
import pytest

from afdm_blocks import air, channels, dsp
from afdm_blocks.air.acquisition import timing
from afdm_blocks.air.format import pulse
from tests.air import bursts as support

SHORT = air.Layout(burst_frames=16)


def heard(samples):
    acquirer = air.Acquirer(2)
    return [*acquirer.feed(samples), *acquirer.finish()]


def test_the_pulse_stays_in_its_band_and_leaves_no_interference():
    symbols = support.noise(8000)
    samples = pulse.shaped(symbols, -10.3, 0.25, range(4 * 8030))
    spectrum = np.abs(np.fft.fft(samples)) ** 2
    assert spectrum[np.abs(np.fft.fftfreq(len(samples), 0.25)) > 0.8].sum() < 1e-4 * spectrum.sum()
    assert np.mean(np.abs(pulse.matched(samples, 4, 10.3, 0, 8000) - symbols) ** 2) < 1e-4


@pytest.mark.parametrize("ppm", [-200, 0, 20])
@pytest.mark.parametrize(("echo", "beat"), [(0, 0), (1j, 0), (1, 0.02)])
def test_the_clock_is_found_where_paths_cancel_its_tone(ppm, echo, beat):
    samples = pulse.shaped(support.noise(20_000), 0, 0.5 / (1 + ppm * 1e-6), range(40_000))
    turns = np.exp(2j * np.pi * beat / 512 * np.arange(40_000))
    samples = (samples + echo * turns * np.roll(samples, 1)).astype(np.complex64)
    assert timing.clock_drift(timing.timing_tones(samples, 2)) * 1e6 == pytest.approx(ppm, abs=1)


def test_the_header_comes_through_at_0_db_in_every_draw():
    bursts, model = support.bursts_of(support.header(1, SHORT)), channels.model("ntn-3tap")
    for seed in range(40):
        rng = np.random.default_rng(seed)
        draw = model.draw(rng)
        paths = dsp.Paths(draw.gains / np.linalg.norm(draw.gains), draw.delays, draw.dopplers)
        offset, delay = rng.uniform(-15, 15), rng.uniform(0, 4000)
        (found,) = heard(support.on_air(bursts, paths, 0, offset, delay=delay, seed=seed))
        assert found.header == support.header(1, SHORT)
        assert found.burst.offset * 256 == pytest.approx(offset, abs=0.4)


def test_a_burst_is_found_wherever_it_lies_among_the_blocks():
    samples = support.on_air(support.bursts_of(support.header(1, SHORT)), delay=0)
    for silence in [0, 1, *range(3480, 3680, 25)]:
        (found,) = heard(np.concatenate([np.zeros(silence, np.complex64), samples]))
        assert found.burst is not None


def test_chirps_tones_and_impulses_are_no_bursts():
    chirps = pulse.shaped(np.tile(air.format.preamble.CHIRP, 40), 0, 0.5, range(20_000))
    tone = np.exp(0.3j * np.arange(20_000)).astype(np.complex64)
    impulses = (np.arange(20_000) % 777 == 0).astype(np.complex64)
    assert heard(np.concatenate([chirps, tone, impulses, np.ones(20_000, np.complex64)])) == []
