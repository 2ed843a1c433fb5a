"""Warnings and notes on results that are right, but would be misread."""

import pytest

from afdm_blocks import channels
from afdm_blocks.link import Link

THREE = channels.Profile(delays=[0, 1, 2], powers_db=[0, 0, 0], unit="samples")


def notes(**settings):
    link = Link(**settings)
    return " ".join(link.notes(link.run("inline")))


def test_a_doppler_past_the_burst_estimators_range_names_the_c1_that_fits():
    given = {"channel": THREE, "subcarriers": 128, "csi": "estimated", "equalizer": "mmse"}
    with pytest.warns(
        UserWarning, match="range of the burst modem's estimator is 1.5: give c1_index 5"
    ):
        Link(**given, normalized_doppler=1)
    with pytest.warns(UserWarning, match="no c1 fits it.*estimator omp"):
        Link(**given, normalized_doppler=2)
    fitting = Link(**given, normalized_doppler=1, c1_index=5, hold=16, ebn0=30, frames=160)
    assert not fitting.warnings and fitting.run("inline").bit_errors == 0


def test_the_floor_of_mrc_is_put_down_to_its_iterations():
    given = {"channel": THREE, "normalized_doppler": 2, "integer_doppler": True, "hold": 1}
    given |= {"controller": "bemani", "subcarriers": 64, "qam": 16, "equalizer": "mrc"}
    assert "the iteration limit, not noise" in notes(**given, ebn0=40, frames=300)
    assert not notes(**given, ebn0=10, frames=100)


def test_ofdm_is_told_of_the_interpolators_null():
    given = {"channel": "awgn", "waveform": "ofdm", "equalizer": "mmse", "frames": 8}
    assert "leaves 0% of the power at the band's edge" in notes(**given, delay_offset=0.5)
    assert not notes(**given, delay_offset=2)


def test_sound_is_not_given_a_radio_waves_doppler_in_silence():
    with pytest.warns(UserWarning, match="8e-05 Hz: for sound give --max-doppler.* 16 Hz"):
        Link(carrier="12kHz", speed="2m/s", spacing="31.25Hz")
