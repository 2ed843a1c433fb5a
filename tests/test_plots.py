import numpy as np
import pytest
from matplotlib.figure import Figure

from afdm_blocks import dsp, plots

OFDM = {"waveform": "ofdm", "equalizer": "one-tap", "subcarriers": 64}


def axes():
    return Figure().add_subplot()


def test_papr_matches_the_closed_form_and_grows_with_oversampling():
    (plain, clipped), (fine,) = (
        plots.papr(axes(), **OFDM, **more).lines
        for more in ({"oversampling": 1, "clip": "none,3"}, {})
    )
    for line, samples, tolerance in ((plain, 64, 0.2), (fine, 2.8 * 64, 0.25)):
        # For the oversampled signal that is van Nee and de Wild's approximation.
        expected = 10 * np.log10(-np.log(1 - 0.9 ** (1 / samples)))
        assert np.interp(0.1, line.get_ydata()[::-1], line.get_xdata()[::-1]) == pytest.approx(
            expected, abs=tolerance
        )
    assert clipped.get_xdata().max() == pytest.approx(3 + 0.63, abs=0.05)
    assert clipped.get_label() == "clip 3 dB"


@pytest.mark.parametrize(("shaped", "outside"), [(False, -20), (True, -45)])
def test_the_spectrum_has_unit_power_in_the_band(shaped, outside):
    (line,) = plots.spectrum(axes(), shaped=shaped, **OFDM).lines
    frequency, density = line.get_xdata() / 0.96, line.get_ydata()
    assert density[np.abs(frequency) < 0.2].mean() == pytest.approx(0, abs=0.3)
    assert density[np.abs(frequency) > 1].max() < outside


def test_the_effective_channel_has_each_path_on_its_diagonal():
    paths = dsp.Paths([1, 0.5], [0, 2], [0, 1])
    ax = plots.effective_channel(
        axes(), channel=paths, subcarriers=32, c1_index=3, equalizer="mmse"
    )
    row = ax.images[0].get_array()[0]
    assert np.flatnonzero(row > -50).tolist() == [0, 7]
    assert row[7] == pytest.approx(-6.02, abs=0.01)
