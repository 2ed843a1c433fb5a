import pytest

from afdm_blocks import dsp


@pytest.mark.parametrize(
    ("dopplers", "doppler", "k"),
    [([0, 1], 2, 5), ([0, 0.7], 2, 7), ([0.1, -0.2], 0.28, 3), ([0, -3], None, 7), ([-4, 4], 1, 9)],
)
def test_c1_follows_the_rule(dopplers, doppler, k):
    tuner = dsp.Tuner(method="Bemani", equalizer="MMSE", doppler=doppler, c2=0.001)
    waveform, _ = tuner.tune(dsp.Paths([1, 1], [0, 1], dopplers), 0.1, 64, 1)
    assert waveform == dsp.Waveform(64, k / 128, 0.001, 1)


def test_a_band_that_its_c1_overflows_is_refused_before_any_tuning():
    with pytest.raises(ValueError, match="need a band of 20"):
        dsp.Tuner(method="bemani", doppler=2).check([dsp.Paths([1, 1], [0, 4], [0, 0])], 64, 4)
