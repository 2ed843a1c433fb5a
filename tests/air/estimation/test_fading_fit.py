"""Acquisition and estimation together, through taps that fade."""

import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air import warm_up
from afdm_blocks.air.acquisition import timing
from afdm_blocks.air.estimation import fading_fit
from afdm_blocks.air.layout_sizing import sized_for
from tests.air import bursts as support
from tests.fading import ETU, EVA, FLAT, faded


def received(header, samples):
    """Each burst with its channel, the symbols that were sent, and their estimate."""
    layout, acquirer = header.layout, air.Acquirer(2)
    heard, waveform = (
        [*acquirer.feed(samples), *acquirer.finish()],
        layout.waveform(header.c1_index),
    )
    assert len(heard) == header.bursts
    every = np.concatenate([each.data for each in support.symbols_of(header)])
    for (_, burst), sent in zip(heard, np.split(every, len(heard)), strict=True):
        channel = air.estimate_channel(burst.samples, layout, header.c1_index)
        y = waveform.demodulate(channel.samples)
        symbols, variances, _ = dsp.equalize(y, waveform, channel.paths, channel.noise_var)
        yield burst, channel, sent, symbols[:, layout.data], variances[:, layout.data]


def errors(sent, symbols):
    return np.count_nonzero(sent.real * symbols.real < 0) + np.count_nonzero(
        sent.imag * symbols.imag < 0
    )


def test_a_late_tap_that_is_weak_in_the_header_stays_inside_the_prefix():
    header = support.header(4, air.Layout(prefix=30, guard=62, burst_frames=64))
    for _, channel, sent, symbols, _ in received(header, faded(header, ETU, 300, 40)):
        profile = np.bincount(
            channel.paths.delays.astype(int), np.mean(np.abs(channel.paths.gains) ** 2, axis=0)
        )
        strong = np.flatnonzero(profile > 0.003 * profile.sum())
        assert 2 <= strong[0] < strong[0] + 18 < strong[-1] <= 28
        assert errors(sent, symbols) <= 2


@pytest.mark.parametrize("ppm", [0, 150])
def test_fading_is_not_taken_for_the_clocks_drift(ppm):
    header = support.header(3, air.Layout(prefix=20, guard=32))
    for burst, _, sent, symbols, _ in received(header, faded(header, EVA, 1000, 40, ppm)):
        assert burst.drift * 1e6 == pytest.approx(ppm, abs=12)
        assert errors(sent, symbols) <= 2


def test_there_is_no_floor_at_a_bursts_ends():
    header = support.header(10, air.Layout())
    ends = []
    for _, channel, sent, symbols, variances in received(header, faded(header, FLAT, 1000, 80)):
        assert errors(sent, symbols) == 0 and np.ptp(channel.paths.delays) == 0
        against_the_channel = np.abs(symbols - sent) ** 2 / variances * channel.noise_var
        ends.append(against_the_channel[[0, 1, -2, -1]].mean())
    assert np.mean(ends) < 1e-4


@pytest.mark.parametrize(
    ("profile", "doppler", "snr", "frames"),
    [
        (FLAT, 100, 15, 128),
        (FLAT, 4000, 5, 128),
        (FLAT, 4000, 15, 128),
        (FLAT, 7000, 15, 128),
        (FLAT, 1000, 15, 16),
        (EVA, 1000, 15, 128),
        (EVA, 1000, 15, 16),
        (ETU, 300, 15, 32),
    ],
)
def test_with_the_chosen_settings_the_noise_is_told_truly(profile, doppler, snr, frames):
    layout, k = sized_for(air.Layout(burst_frames=frames), 15e3, profile[0][-1] * 1e-9, doppler)
    header = support.header(max(2, 128 // frames), layout, c1_index=k)
    ratios, excess = [], []
    for burst, channel, sent, symbols, variances in received(
        header, faded(header, profile, doppler, snr)
    ):
        ratios.append(np.mean(np.abs(symbols - sent) ** 2 / variances))
        power = np.mean(np.abs(burst.samples) ** 2)
        excess.append(channel.noise_var * channel.snr / power)
        assert len(channel.paths) <= 8 + 2 * np.ptp(channel.paths.delays)
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
    assert np.mean(excess) < 1.6


@pytest.mark.parametrize(
    ("spread", "doppler", "chosen"),
    [(0, 0, (16, 23, 3)), (2.51e-6, 1e3, (20, 27, 2)), (4e-7, 14e3, (16, 23, 4))],
)
def test_prefix_guard_and_c1_are_sized_for_the_channel(spread, doppler, chosen):
    layout, k = sized_for(air.Layout(qam=16), 15e3, spread, doppler)
    assert (layout.prefix, layout.guard, k, layout.qam) == (*chosen, 16)


@pytest.mark.parametrize(
    ("spread", "doppler", "mend"),
    [(5, 0, "like 5us"), (1e-5, 0, "lower the spacing"), (0, 2e4, "20000 Hz or"), (-1, 0, "delay")],
)
def test_a_channel_that_no_frame_holds_is_refused(spread, doppler, mend):
    with pytest.raises(ValueError, match=mend):
        sized_for(air.Layout(), 15e3, spread, doppler)


def test_the_rehearsal_loads_the_kernels_that_fading_needs(monkeypatch):
    called = []
    for module, name in ((timing, "misalignment_cost"), (fading_fit, "as_tones")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, f=real: called.append(f) or f(*given))
    warm_up.warm_up.__wrapped__()
    assert len(set(called)) == 2


def damaged(kind, samples, rng):
    body = samples[2 * (300 + air.format.preamble.PREAMBLE_LENGTH) :]
    if kind == "silence":
        body[:] = 0
    elif kind == "tone":
        body[:] = np.exp(0.3j * np.arange(len(body)))
    elif kind == "impulse":
        body[rng.integers(len(body))] = 1e20
    elif kind == "jitter":
        body *= np.repeat(support.noise(len(body) // 50 + 1), 50)[: len(body)]
    else:
        body[len(body) // 2 :] *= 1e-6
    return samples


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["silence", "tone", "impulse", "jitter", "step"])
@pytest.mark.parametrize(
    ("n", "prefix", "guard", "k"), [(64, 4, 3, 9), (64, 16, 16, 3), (255, 63, 63, 2)]
)
def test_whatever_follows_a_header_gives_a_finite_channel(kind, n, prefix, guard, k):
    layout = air.Layout(n=n, prefix=prefix, guard=guard, burst_frames=16)
    bursts, path = (
        support.bursts_of(support.header(1, layout, c1_index=k)),
        dsp.Paths([1], [0], [0]),
    )
    samples = damaged(kind, support.on_air(bursts, path, snr=200), np.random.default_rng(0))
    acquirer = air.Acquirer(2)
    heard = [*acquirer.feed(samples), *acquirer.finish()]
    assert len(heard) == 1 or kind == "impulse"
    for _, burst in heard:
        channel = air.estimate_channel(burst.samples, layout, k)
        assert np.isfinite(channel.samples).all() and 0 < channel.noise_var < 1e3
        assert channel.paths.delays.max() <= prefix
