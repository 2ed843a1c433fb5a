import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.air.format.pulse import matched
from afdm_blocks.blocks.air.pulse_shaper import LEAD_IN
from tests.air import bursts as support
from tests.blocks import jig


def test_the_default_backoff_never_clips():
    bursts = support.bursts_of(support.header(40))
    out = support.through(bursts, blocks.PulseShaper(symbol_rate=3.84e6))
    samples = jig.joined(out[:-1])
    assert np.abs(samples.view(np.float32)).max() < 1
    assert 10 * np.log10(np.mean(np.abs(samples) ** 2)) == pytest.approx(-12.3, abs=0.2)
    assert out[0].tags == {"air": {"version": 1, "oversampling": 2}, "sample_rate": 7.68e6}
    assert out[-1].tags["burst_end"] and not out[-1].data[100:].any()
    assert [frames.index for frames in out[1:]] == [frames.stop for frames in out[:-1]]


def test_delay_and_clock_offset_are_what_they_say():
    sent = support.at("sent")
    shaper = blocks.PulseShaper(4, backoff=0, delay=2.3, clock_offset=100)
    samples = jig.joined(support.through([sent], shaper))
    symbols = matched(samples, 4, (LEAD_IN + 2.3) * (1 + 1e-4), 1e-4, sent.data.size)
    assert np.mean(np.abs(symbols - sent.data.reshape(-1)) ** 2) < 1e-4


@pytest.mark.parametrize("bad", [{"oversampling": 1}, {"backoff": -1}, {"delay": float("nan")}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        blocks.PulseShaper(**bad)
