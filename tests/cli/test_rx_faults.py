"""What `afdm rx` says of a driver that repeats itself, and of a clock that is far off."""

import json

import numpy as np
import pytest

from afdm_blocks import air, dsp
from tests.air import bursts as support


@pytest.fixture
def hear(afdm, tmp_path):
    def run(samples, *flags):
        samples.tofile(tmp_path / "air.cf32")
        return afdm("rx", "--from", str(tmp_path / "air.cf32"), "--placement", "inline", *flags)

    return run


def test_a_buffer_that_is_sent_again_costs_no_bit(hear):
    samples = support.on_air(support.bursts_of(support.header(4, air.Layout())))
    samples = np.concatenate([samples, *[samples[-131_072:]] * 3])
    code, out, _ = hear(samples, "--json")
    result = json.loads(out)
    assert (code, result["bursts"], result["bursts_lost"], result["bursts_repeated"]) == (
        0,
        4,
        0,
        3,
    )
    assert (result["bits"], result["ber"], result["ber_heard"]) == (512 * 418, 0, 0)
    out = hear(samples)[1]
    assert "3 repeated" in out and "BER of received bursts" in out


def test_a_clock_1000_ppm_off_gets_a_warning_with_its_cause(hear):
    bursts = support.bursts_of(support.header(2, air.Layout()))
    code, out, err = hear(support.on_air(bursts, dsp.Paths([1], [0], [0]), 20, ppm=-1000), "--json")
    (warning,) = (line for line in err.splitlines() if line.startswith("warning:"))
    assert (code, json.loads(out)["ber"]) == (0, 0) and "sample rate" in warning
    assert json.loads(out)["clock_beyond"] == pytest.approx(-1000, abs=10)
