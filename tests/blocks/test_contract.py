"""What every block must do. A new block gets a line in CASES."""

import itertools
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import cloudpickle
import msgpack
import numpy as np
import pytest

from afdm_blocks import blocks
from afdm_blocks.runtime import Source
from afdm_blocks.runtime.edges import wire
from tests import air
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


FOLDER = tempfile.TemporaryDirectory()

CASES = {
    "bit source": Case(lambda: blocks.BitSource(64, 45, batch=16)),
    "fading": Case(lambda: blocks.Fading("ntn-3tap", 0.1, hold=10)),
    "mapper": Case(lambda: blocks.QamMapper(16), ("bits",)),
    "controller": Case(lambda: blocks.Controller(band=6), ("paths",), one_to_one=False),
    "modulator": Case(blocks.Modulator, ("symbols", "tuning")),
    "throttle": Case(lambda: blocks.Throttle(1e9), ("sent",)),
    "clipper": Case(lambda: blocks.Clipper(3), ("sent",)),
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
    "ber sink": Case(lambda: blocks.BerSink(first=jig.FIRST), ("equalized",)),
    "file source": Case(lambda: blocks.FileSource(jig.__file__, air.LAYOUT)),
    "burst builder": on_air(lambda: blocks.BurstBuilder(air.header(total=27)), "symbols"),
    "pulse shaper": on_air(lambda: blocks.PulseShaper(clock_offset=30), "sent"),
    "synchronizer": on_air(blocks.Synchronizer, "iq"),
    "channel estimator": on_air(blocks.ChannelEstimator, "synchronized"),
    "path controller": on_air(blocks.PathController, "estimated"),
    "guard remover": on_air(blocks.GuardRemover, "equalized", one_to_one=True),
    "erasure filler": on_air(lambda: blocks.ErasureFiller(air.LAYOUT), "data", one_to_one=True),
    "burst ber sink": on_air(blocks.BurstBerSink, "bits", one_to_one=True),
    "file sink": Case(lambda: blocks.FileSink(f"{FOLDER.name}/a"), (a_files_bursts,), False),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def inputs_of(case):
    return [jig.at(feed) if isinstance(feed, str) else jig.copy(feed()) for feed in case.feeds]


def run(block, case, cuts=()):
    """Take the block through its life, with its input cut at `cuts`. Gives output and report."""
    block.start()
    if isinstance(block, Source):
        out = [jig.copy(b) for r in itertools.islice(block.generate(), 5) for b in jig.batches(r)]
    else:
        inputs, out = inputs_of(case), []
        edges = [0, *(round(cut * len(inputs[0])) for cut in cuts), len(inputs[0])]
        for start, stop in itertools.pairwise(sorted(set(edges))):
            out += map(jig.copy, jig.batches(block.process(*(f[start:stop] for f in inputs))))
        out += map(jig.copy, jig.batches(block.flush()))
    block.close()
    return out, dict(block.report())


def assert_same(first, second):
    (out, report), (other, other_report) = first, second
    assert other_report == report or other_report == pytest.approx(report, rel=1e-5)

    def by_frame(pieces):
        return [
            (number, piece.tags) for piece in pieces for number in range(piece.index, piece.stop)
        ]

    assert by_frame(out) == by_frame(other)
    if out:
        for column in (None, *out[0].columns):
            np.testing.assert_array_equal(jig.joined(out, column), jig.joined(other, column))


def test_every_block_has_a_case():
    assert {type(case.make()).__name__ for case in CASES.values()} >= set(blocks.__all__)


def test_whole_and_in_pieces_give_the_same_bits(case):
    assert_same(run(case.make(), case), run(case.make(), case, (0.02, 0.04, 0.43, 0.5, 0.98)))


def test_a_prepared_copy_in_another_process_would_do_the_same(case):
    block = cloudpickle.loads(cloudpickle.dumps(case.make()))
    block.prepare()
    assert_same(run(case.make(), case), run(block, case))


def test_ports_tell_the_truth(case):
    block = case.make()
    assert [f.data.dtype for f in inputs_of(case)] == [k.dtype for k in block.inputs.values()]
    out, _ = run(block, case)
    assert {str(f.data.dtype) for f in out} == {kind.dtype for kind in block.outputs.values()}


def test_output_and_report_cross_the_wire(case):
    out, report = run(case.make(), case)
    assert msgpack.unpackb(msgpack.packb(report)).keys() == report.keys()
    for frames in out:
        header, *parts = wire.encode_frames(frames, 0)
        back = wire.decode_frames(wire.decode_header(header), [bytearray(p) for p in parts])
        assert_same(([frames], {}), ([back], {}))


@pytest.mark.parametrize("name", [name for name, c in CASES.items() if c.feeds and c.one_to_one])
def test_frames_keep_their_numbers_and_tags(name):
    case = CASES[name]
    block, given = case.make(), inputs_of(case)[0]
    out, report = run(block, case)
    if block.outputs:
        assert (out[0].index, out[-1].stop) == (given.index, given.stop)
        assert out[0].tags.items() >= given.tags.items()
    else:
        assert report["frames"] == len(given)


def test_an_unknown_setting_is_refused_and_changes_nothing(case):
    block = case.make()
    with pytest.raises(ValueError, match=type(block).__name__):
        block.set(no_such_setting=1)
    assert_same(run(case.make(), case), run(block, case))
