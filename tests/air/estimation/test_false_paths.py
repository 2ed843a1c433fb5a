"""Bursts in which the estimator once invented a path, or missed one."""

from dataclasses import replace

import numpy as np
import pytest

from afdm_blocks import air, dsp
from afdm_blocks.air.format.pulse import shaped
from afdm_blocks.dsp.propagation.random_streams import random_bits
from afdm_blocks.link import Link
from tests.air import bursts as support

LAYOUT = air.Layout(qam=256)
HEADER = air.Header(layout=LAYOUT, total=2_560_000)


def strong_paths(frames):
    paths = air.estimate_channel(frames, LAYOUT, 3).paths
    return np.count_nonzero(np.mean(np.abs(paths.gains) ** 2, axis=0) > 1e-4)


@pytest.mark.parametrize("seed", [455, 2040])
def test_data_past_the_guard_is_not_taken_for_a_path(seed):
    bits = np.random.default_rng(seed).integers(0, 2, (128, LAYOUT.frame_bits), np.uint8)
    sent = air.build_burst(HEADER, dsp.Qam(256).map(bits)).ravel()
    frames = sent[air.format.preamble.PREAMBLE_LENGTH - 5 :][: 128 * LAYOUT.frame_length]
    assert strong_paths(frames.reshape(128, -1)) == 1


@pytest.mark.parametrize("sequence", [2595, 6721])
def test_the_faint_taps_of_the_pulse_vouch_for_no_path(sequence):
    symbols = dsp.Qam(256).map(random_bits(0, 128 * sequence, 128, LAYOUT.frame_bits))
    sent = air.build_burst(replace(HEADER, sequence=sequence), symbols).ravel()
    samples = shaped(sent, -32, 0.5, range(2 * len(sent) + 200))
    assert support.receive(samples)["ber_heard"] == 0


def test_a_true_path_past_the_guard_is_still_found():
    bits = np.random.default_rng(0).integers(0, 2, (128, LAYOUT.frame_bits), np.uint8)
    sent = air.build_burst(HEADER, dsp.Qam(256).map(bits)).ravel()
    sent = sent + 0.14 * np.roll(sent, 11)
    frames = sent[air.format.preamble.PREAMBLE_LENGTH - 3 :][: 128 * LAYOUT.frame_length]
    assert strong_paths(frames.reshape(128, -1)) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_path_just_past_the_reach_of_the_wiener_grid_is_not_missed():
    settings = {"speed": 1500, "sinusoids": 8, "ebn0": 16, "frames": 3072, "hold": 128}
    assert Link(csi="estimated", equalizer="mmse", **settings).run("inline").bit_errors < 500
