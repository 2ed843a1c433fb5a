"""`afdm rx --save-channel`, against a fader whose gains are known, and in a replay."""

import json

import numpy as np
import pytest

from afdm_blocks import air, channels
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.link import Link
from tests.air import bursts as support
from tests.blocks import jig

RATE, LAYOUT = 3.84e6, air.Layout(qam=16)
DELAYS, POWERS = [0, 2, 5], np.array([0.6, 0.3, 0.1])
BURST = air.burst_slots(LAYOUT, 128) * LAYOUT.frame_length


def gains(symbols, doppler):
    """Three Rayleigh taps of 16 rays, at those times in symbols: (times, taps)."""
    angles, phases = np.random.default_rng(5).uniform(0, 2 * np.pi, (2, 3, 16))
    turns = 2 * np.pi * doppler / RATE * symbols[:, None, None] * np.cos(angles)
    return np.exp(1j * (turns + phases)).sum(axis=2) * np.sqrt(POWERS / 16)


def record(path, bursts, doppler, snr):
    """Writes the faded recording, with a CFO, and gives the symbols that were sent."""
    sent = jig.joined(support.bursts_of(support.header(bursts, LAYOUT))).ravel()
    times, knots = np.arange(len(sent)), np.arange(0, len(sent) + 32, 32)
    taps = [np.interp(times, knots, each) for each in gains(knots, doppler).T]
    faded = sum(tap * np.roll(sent, delay) for tap, delay in zip(taps, DELAYS, strict=True))
    write(path, faded, snr, offset=0.002)
    return sent


def write(path, symbols, snr=200, offset=0.0):
    samples = shaped(symbols, -300, 0.5, range(2 * len(symbols) + 1000))
    samples = samples * np.exp(2j * np.pi * offset * np.arange(len(samples)))
    (samples + support.noise(len(samples)) * (2 * 10 ** (-snr / 10)) ** 0.5).astype("c8").tofile(
        path
    )


@pytest.fixture
def hear(afdm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(source, *flags):
        status, out, err = afdm("rx", "--from", source, "--placement", "inline", "--json", *flags)
        assert status == 0, err
        return json.loads(out)

    return run


def nmse_db(name, doppler):
    """One scale and one carrier frequency are fitted to the file, and a phase to each burst."""
    with np.load(name) as file:
        saved, rate = file["responses"], file["response_rate"]
        assert np.allclose(file["delays_s"] * RATE, np.arange(saved.shape[2]))
    step = RATE / rate
    first = PREAMBLE_LENGTH + LAYOUT.prefix + 127.5 - (LAYOUT.frame_length - step) / 2
    times = first + np.arange(len(saved))[:, None] * BURST + np.arange(saved.shape[1]) * step
    true = np.zeros_like(saved)
    true[..., DELAYS] = gains(times.ravel(), doppler).reshape(*times.shape, 3)
    shifts = np.exp(2j * np.pi * np.outer(times[0] / RATE, np.linspace(-1, 1, 4001) * doppler))
    match = np.abs((saved * true.conj()).sum(axis=2) @ shifts).sum(axis=0).max()
    return 10 * np.log10(1 - match**2 / np.vdot(saved, saved).real / np.vdot(true, true).real)


@pytest.mark.parametrize(
    ("bursts", "doppler"),
    [(3, 1000), *(pytest.param(20, each, marks=pytest.mark.slow) for each in (30, 1000, 4000))],
)
def test_the_saved_channel_is_the_faders(hear, bursts, doppler):
    record("x.cf32", bursts, doppler, 30)
    saved = hear("x.cf32?rate=7.68M", "--save-channel", "h.npz")["saved_channel"]
    assert (saved["sequences"], saved["warnings"]) == (bursts, [])
    assert nmse_db("h.npz", doppler) < -20
    assert channels.model("h.npz").residual_db < -25


@pytest.mark.slow
def test_a_replay_gives_about_the_recordings_error_rate(afdm, hear):
    write("sent.cf32", record("x.cf32", 30, 1000, 18))
    recorded = hear("x.cf32?rate=7.68M", "--save-channel", "h.npz")
    ends = "--from", "sent.cf32", "--to", "y.cf32", "--rate", "7.68e6"
    assert afdm("channel", *ends, "--channel", "h.npz", "--snr", "15")[0] == 0
    link = Link(
        channel="h.npz", qam=16, ebn0=18 - 10 * np.log10(4), equalizer="mmse", frames=3840
    ).run("inline")
    replayed = hear("y.cf32")
    assert replayed["ber"] == pytest.approx(recorded["ber"], rel=0.2)
    assert link.ber == pytest.approx(recorded["ber"], rel=0.2)


def test_an_unknown_rate_and_a_lost_burst_are_warned_of(hear):
    sent = jig.joined(support.bursts_of(support.header(4))).reshape(4, -1)
    write("x.cf32", (sent * np.array([[1], [0], [1], [1]])).ravel(), 30)
    saved = hear("x.cf32", "--save-channel", "h.npz")["saved_channel"]
    assert "15 kHz" in saved["warnings"][0] and "1 gap" in saved["warnings"][1]
    assert saved["sequences"] == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["h.csv"], "must end in .npz"),
        (["nowhere/h.npz"], "cannot write"),
        (["h.npz", "--output", "h.npz"], "name two files"),
    ],
)
def test_a_bad_name_is_refused_before_the_run(afdm, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    support.noise(100).tofile("x.cf32")
    status, _, err = afdm("rx", "--from", "x.cf32", "--save-channel", *flags)
    assert (status, err.count("\n")) == (2, 1) and words in err
