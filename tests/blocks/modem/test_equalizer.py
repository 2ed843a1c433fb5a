import numpy as np
import pytest

from afdm_blocks import blocks, dsp
from tests.blocks import jig


@pytest.mark.parametrize("kind", ["lc-bmmse", "mmse"])
def test_symbols_are_unbiased_with_the_stated_variance(kind):
    out, sent = blocks.Equalizer(kind).process(jig.at("demodulated")), jig.at("symbols").data
    assert np.vdot(sent, out.data) / np.vdot(sent, sent) == pytest.approx(1, abs=0.025)
    variances = out.columns["variances"]
    assert np.mean(np.abs(out.data - sent) ** 2 / variances) == pytest.approx(1, abs=0.1)
    expected = dsp.Qam(16).ber(1 / variances).mean()
    assert out.columns["predicted_ber"].mean() == pytest.approx(expected, rel=0.02)


def test_it_follows_the_stamps_unless_told_otherwise():
    frames = jig.at("demodulated")

    def symbols(block, **tags):
        return block.process(frames.with_tags(**tags)).data

    mmse = symbols(blocks.Equalizer("mmse"))
    assert np.abs(symbols(blocks.Equalizer()) - mmse).max() > 0.01
    assert (symbols(blocks.Equalizer(), equalizer="mmse") == mmse).all()
    np.testing.assert_allclose(symbols(blocks.Equalizer(widths=[16] * 3)), mmse, atol=1e-4)


@pytest.mark.parametrize("missing", ["noise_var", "delays", "widths", "transform"])
def test_a_missing_stamp_is_named(missing):
    with pytest.raises(ValueError, match=missing):
        blocks.Equalizer().process(jig.untagged(jig.at("demodulated"), missing))
