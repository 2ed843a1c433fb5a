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


def cubic(x):
    return x - 0.1 * x * abs(x) ** 2


@pytest.mark.parametrize("offset", [None, 1.25])
def test_the_aclr_of_a_cubic_is_that_of_the_band_convolved_thrice(offset):
    given = {**OFDM, "subcarriers": 512, "frames": 100}
    given["channel_spacing"] = offset and offset * 512 * 15e3
    linear, bent = plots.aclr(amplifier=[None, cubic], backoff=0, **given).values()
    # Gaussian input has the gain 1 − 0.2, and distortion of power 2·0.1².
    beside = 0.02 * (2 - (offset or 1 / 0.9)) ** 3 / 6 + 0.64 * 10 ** (-linear / 10)
    assert bent == pytest.approx(10 * np.log10((0.64 + 0.02 * 2 / 3) / beside), abs=0.3)


def test_an_amplifier_shows_regrowth_and_its_aclr():
    given = {"amplifier": "rapp", "amplifier__smoothness": 1000, "backoff": [0, 30], **OFDM}
    limited, linear = plots.spectrum(axes(), **given).lines
    frequency = np.abs(limited.get_xdata()) / 0.96
    beside = (frequency > 0.6) & (frequency < 1)
    assert limited.get_ydata()[beside].mean() == pytest.approx(-17.9, abs=0.8)
    assert linear.get_ydata()[beside].mean() < -24
    assert limited.get_ydata()[frequency < 0.4].mean() == pytest.approx(0, abs=0.4)
    assert limited.get_label() == f"backoff 0 dB: ACLR {plots.aclr(**given)['backoff 0 dB']:.1f} dB"


def test_clip_warns_that_it_shows_no_regrowth():
    with pytest.warns(UserWarning, match="clip acts at the symbol rate.*amplifier"):
        plots.spectrum(axes(), clip=[None, 0], frames=8, **OFDM)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"amplifier": "rapp", "oversampling": 3}, "with an amplifier"),
        ({"channel_spacing": "2MHz"}, "oversampling of 5.17"),
        ({"channel_spacing": 5}, "channel_spacing"),
    ],
)
def test_a_spectrum_that_would_mislead_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        plots.spectrum(axes(), frames=8, **OFDM, **given)


def test_the_effective_channel_has_each_path_on_its_diagonal():
    paths = dsp.Paths([1, 0.5], [0, 2], [0, 1])
    ax = plots.effective_channel(
        axes(), channel=paths, subcarriers=32, c1_index=3, equalizer="mmse"
    )
    row = ax.images[0].get_array()[0]
    assert np.flatnonzero(row > -50).tolist() == [0, 7]
    assert row[7] == pytest.approx(-6.02, abs=0.01)
