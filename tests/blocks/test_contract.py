"""What every block must do. A new block gets a line in CASES."""

import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from afdm_blocks import blocks, dsp, testing
from afdm_blocks.air import Schedule
from afdm_blocks.dsp.estimators.omp import DataAided
from afdm_blocks.dsp.estimators.patterns import laid_out
from afdm_blocks.runtime import Frames
from tests.air import bursts as air
from tests.blocks import jig


class Case(NamedTuple):
    make: Callable
    #: For each input, a point of the jig's link or a function that gives frames.
    feeds: tuple = ()
    #: Whether frame f goes out as frame f, with the tags that it came with.
    one_to_one: bool = True


def on_air(make, point, one_to_one=False):
    return Case(make, (lambda: air.at(point),), one_to_one)


def a_files_bursts():
    return air.as_received(blocks.FileSource(jig.__file__, air.LAYOUT))[0]


def coded_frames():
    """Demodulated, and as LLRs. The noise is such that some decode, some later and some never."""
    bits, paths = jig.at("bits"), jig.state(noise_var=0.15)
    coded = blocks.Encoder("1/2", 128).process(bits.with_data(bits.data[:, :64]))
    sent = blocks.Modulator().process(blocks.QamMapper(16).process(coded), jig.at("tuning"))
    demodulated = blocks.Demodulator().process(blocks.ChannelEmulator().process(sent, paths))
    return demodulated, blocks.Demapper(soft=True).process(blocks.Equalizer().process(demodulated))


CODED = air.header(total=32, code="1/2")


def a_coded_burst():
    """Its bits, and its symbols in noise."""
    (bits,) = blocks.BitSource(CODED.frame_bits, CODED.total).generate()
    (sent,) = air.through([bits], blocks.BurstEncoder(CODED), blocks.QamMapper())
    noisy = sent.with_data(sent.data + air.noise(sent.data.size).reshape(32, -1) / 2)
    noisy = noisy.with_columns(variances=np.full(sent.data.shape, 0.25, np.float32))
    return bits, noisy.with_tags(header=CODED.to_dict(), burst_start=0)


(PILOTS,) = laid_out("embedded", dsp.Waveform(32, 3 / 64, 0, 24), dsp.Spread((0, 3), (-0.5, 0.5)))


def data_symbols():
    return jig.at("symbols").with_data(jig.at("symbols").data[:, : PILOTS.data.sum()])


def with_pilots():
    sent = blocks.Modulator(PILOTS.waveform).process(
        blocks.PilotInserter(PILOTS).process(data_symbols())
    )
    return blocks.Demodulator().process(blocks.ChannelEmulator().process(sent, jig.state()))


GRID = dsp.RadarGrid(1e6, 1e9, 256, max_range=1500, max_speed=2000)


def echo():
    return blocks.Echo(GRID, [(700, 300, 30)], swerling=1, clutter=20)


def reference_and_echo():
    sent = Frames(0, air.noise(6 * 256))
    return [
        Frames(0, np.concatenate([each.data for each in batches]))
        for batches in testing.run_block(echo(), sent).batches.values()
    ]


def maps():
    return next(blocks.RangeDopplerMap(GRID).process(*reference_and_echo()))


def scheduled_bits():
    return blocks.BurstBitSource(Schedule([air.LAYOUT], [None], ["afdm", "otfs"]), 40)


FOLDER = tempfile.TemporaryDirectory()

CASES = {
    "bit source": Case(lambda: blocks.BitSource(64, 45, batch=16)),
    "fading": Case(lambda: blocks.Fading("ntn-3tap", 0.1, hold=10)),
    "mapper": Case(lambda: blocks.QamMapper(16), ("bits",)),
    "controller": Case(lambda: blocks.Controller(band=6), ("paths",), one_to_one=False),
    "modulator": Case(blocks.Modulator, ("symbols", "tuning")),
    "throttle": Case(lambda: blocks.Throttle(1e9), ("sent",)),
    "clipper": Case(lambda: blocks.Clipper(3), ("sent",)),
    "amplifier": Case(blocks.Amplifier, ("sent",)),
    "pilot inserter": Case(lambda: blocks.PilotInserter(PILOTS), (data_symbols,)),
    "pilot estimator": Case(
        lambda: blocks.PilotEstimator(DataAided(max_paths=3), PILOTS), (with_pilots,), False
    ),
    "equalizer beside pilots": Case(lambda: blocks.Equalizer("ep"), (with_pilots,)),
    "csi error": Case(lambda: blocks.CsiError(0.01), ("received",)),
    "emulator": Case(blocks.ChannelEmulator, ("sent", "paths")),
    "carrier offset": Case(lambda: blocks.CarrierOffset(900), ("received",)),
    "timing offset": Case(lambda: blocks.TimingOffset(2), ("received",)),
    "clock offset": Case(lambda: blocks.ClockOffset(50), ("received",), one_to_one=False),
    "phase noise": Case(lambda: blocks.PhaseNoise(100, tracked=True), ("received",)),
    "demodulator": Case(blocks.Demodulator, ("received",)),
    "lc-bmmse": Case(blocks.Equalizer, ("demodulated",)),
    "mmse": Case(lambda: blocks.Equalizer("mmse"), ("demodulated",)),
    "zf": Case(lambda: blocks.Equalizer("zf"), ("demodulated",)),
    "ep": Case(lambda: blocks.Equalizer("ep"), ("demodulated",)),
    "hard demapper": Case(blocks.Demapper, ("equalized",)),
    "soft demapper": Case(lambda: blocks.Demapper(soft=True), ("equalized",)),
    "cautious demapper": Case(lambda: blocks.Demapper(soft=True, cautious=True), ("equalized",)),
    "encoder": Case(lambda: blocks.Encoder("1/2", 256), ("bits",)),
    "decoder": Case(lambda: blocks.Decoder("1/2", 128), (lambda: coded_frames()[1],)),
    "turbo receiver": Case(
        lambda: blocks.TurboReceiver("1/2", 128, 3), (lambda: coded_frames()[0],)
    ),
    "ber sink": Case(lambda: blocks.BerSink(first=jig.FIRST), ("equalized",)),
    "file source": Case(lambda: blocks.FileSource(jig.__file__, air.LAYOUT)),
    "coded file source": Case(lambda: blocks.FileSource(jig.__file__, air.LAYOUT, code="1/2")),
    "burst encoder": Case(lambda: blocks.BurstEncoder(CODED), (lambda: a_coded_burst()[0],)),
    "burst decoder": Case(blocks.BurstDecoder, (lambda: a_coded_burst()[1],)),
    "uncoded burst decoder": on_air(blocks.BurstDecoder, "data", one_to_one=True),
    "burst builder": on_air(lambda: blocks.BurstBuilder(air.header(total=27)), "symbols"),
    "pulse shaper": on_air(lambda: blocks.PulseShaper(clock_offset=30), "sent"),
    "stream channel": on_air(lambda: blocks.StreamChannel("eva", rate=7.68e6, snr=20), "iq"),
    "cleaner": on_air(blocks.Cleaner, "iq"),
    "burst bit source": Case(scheduled_bits),
    "burst mapper": Case(blocks.BurstMapper, (lambda: next(scheduled_bits().generate()),)),
    "synchronizer": on_air(blocks.Synchronizer, "iq"),
    "channel estimator": on_air(blocks.ChannelEstimator, "synchronized"),
    "path controller": on_air(blocks.PathController, "estimated"),
    "width controller": on_air(blocks.WidthController, "estimated", one_to_one=True),
    "guard remover": on_air(blocks.GuardRemover, "equalized", one_to_one=True),
    "erasure filler": on_air(lambda: blocks.ErasureFiller(air.LAYOUT), "data", one_to_one=True),
    "burst ber sink": on_air(blocks.BurstBerSink, "bits", one_to_one=True),
    "serializer": Case(blocks.Serializer, ("sent",), False),
    "echo": Case(echo, (lambda: reference_and_echo()[0],), False),
    "range-doppler map": Case(
        lambda: blocks.RangeDopplerMap(GRID),
        (lambda: reference_and_echo()[0], lambda: reference_and_echo()[1]),
        False,
    ),
    "cfar detector": Case(blocks.CfarDetector, (maps,)),
    "target estimator": Case(
        blocks.TargetEstimator, (lambda: blocks.CfarDetector().process(maps()),)
    ),
    "target sink": Case(
        blocks.TargetSink,
        (lambda: blocks.TargetEstimator().process(blocks.CfarDetector().process(maps())),),
        False,
    ),
    "file sink": Case(lambda: blocks.FileSink(f"{FOLDER.name}/a"), (a_files_bursts,), False),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def inputs_of(case):
    return [jig.at(feed) if isinstance(feed, str) else jig.copy(feed()) for feed in case.feeds]


def test_every_block_has_a_case():
    live = {"StreamSource"}  # What it gives depends on the clock: see tests/cli/test_streams.py.
    assert {type(case.make()).__name__ for case in CASES.values()} >= set(blocks.__all__) - live


def test_it_keeps_the_contract(case):
    outcome = testing.check_block(case.make, *inputs_of(case), tolerance=0)
    assert all(outcome.batches.values())


@pytest.mark.parametrize("name", [name for name, c in CASES.items() if c.feeds and c.one_to_one])
def test_frames_keep_their_numbers_and_tags(name):
    case = CASES[name]
    block, given = case.make(), inputs_of(case)[0]
    outcome = testing.run_block(block, *inputs_of(case))
    if block.outputs:
        (out,) = outcome.batches.values()
        assert (out[0].index, out[-1].stop) == (given.index, given.stop)
        assert out[0].tags.items() >= given.tags.items()
    else:
        assert outcome.report["frames"] == len(given)


def test_an_unknown_setting_is_refused_and_changes_nothing(case):
    block = case.make()
    with pytest.raises(ValueError, match=type(block).__name__):
        block.set(no_such_setting=1)
    fresh, refused = (testing.run_block(each, *inputs_of(case)) for each in (case.make(), block))
    assert fresh.report == refused.report
    for port in block.outputs:
        for one, other in zip(fresh.batches[port], refused.batches[port], strict=True):
            assert one.tags == other.tags and (one.data == other.data).all()
