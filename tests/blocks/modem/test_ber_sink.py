import numpy as np
import pytest

from afdm_blocks import blocks
from tests.blocks import jig


def test_it_counts_the_errors_that_were_put_in():
    bits = jig.at("bits")
    bits.data[2, :3] ^= 1
    bits.data[9, 100] ^= 1
    by_symbol, by_bit = (blocks.BerSink(takes, first=jig.FIRST) for takes in ("symbols", "bits"))
    by_symbol.process(blocks.QamMapper(16).process(bits))
    assert by_bit.count(bits)[[1, 2, 9]].tolist() == [0, 3, 1]
    expected = {"bits": bits.data.size, "bit_errors": 4, "frame_errors": 2, "frames_lost": 0}
    for sink in (by_symbol, by_bit):
        assert sink.report().items() >= {**expected, "ber": 4 / bits.data.size}.items()


def test_evm_and_the_predicted_ber():
    sink, symbols = blocks.BerSink(), jig.at("symbols")
    assert [sink.report()[key] for key in ("ber", "evm", "predicted_ber")] == [None] * 3
    symbols = symbols.with_columns(predicted_ber=np.linspace(0, 0.2, jig.FRAMES))
    sink.process(symbols.with_data(symbols.data + 0.1j))
    assert (sink.report()["evm"], sink.report()["predicted_ber"]) == pytest.approx((0.1, 0.1), 1e-4)


@pytest.mark.parametrize(("stopping", "lost"), [(False, 2 + 5 + 15), (True, 2 + 5)])
def test_gaps_and_a_missing_tail_count_as_lost_unless_the_run_was_stopped(stopping, lost):
    sink, symbols = blocks.BerSink(frames=jig.FRAMES, first=jig.FIRST), jig.at("symbols")
    sink.process(symbols[2:10])
    sink.process(symbols[15:30])
    sink.stopping = stopping
    sink.flush()
    assert sink.report().items() >= {"frames": 23, "frames_lost": lost, "bit_errors": 0}.items()


def test_repeated_frames_and_nan_are_refused():
    sink, symbols = blocks.BerSink(), jig.at("symbols")
    sink.process(symbols[:5])
    with pytest.raises(ValueError, match="came after"):
        sink.process(symbols[4:])
    with pytest.raises(ValueError, match="NaN"):
        sink.process(symbols.with_data(symbols.data * np.nan)[5:])


def test_evm_stays_finite_for_huge_errors():
    sink, symbols = blocks.BerSink(), jig.at("symbols")
    sink.process(symbols.with_data(symbols.data * np.float32(1e20)))
    assert sink.report()["evm"] == pytest.approx(1e20, 0.1)
