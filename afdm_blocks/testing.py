"""Unit tests for one block, yours or a built-in one. They need no socket and no test runner."""

import copy
import functools
import itertools
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from afdm_blocks import blocks, dsp, kinds
from afdm_blocks.checks import Array, whole
from afdm_blocks.parts.origin import per_frame_tags_of
from afdm_blocks.parts.pickling import packed
from afdm_blocks.runtime import Block, Frames, Kind, WireError
from afdm_blocks.runtime.edges import wire
from afdm_blocks.runtime.frames import private_copy
from afdm_blocks.runtime.planning.wiring import check_ports
from afdm_blocks.runtime.workers.control import pack
from afdm_blocks.runtime.workers.stage import Stage

__all__ = ["Outcome", "check_block", "run_block", "sample"]

#: Batches that are taken from a source, which may have no end.
_SOURCE_BATCHES = 5
#: Where the stream is cut, as fractions of its length. The first batch is one frame.
_CUTS = (0.04, 0.43, 0.5, 0.98)


@dataclass(frozen=True)
class Outcome:
    """The output of a block's run.

    Attributes:
        batches: By output, in order.
        report: The block's final report.
    """

    batches: Mapping[str, Sequence[Frames]]
    report: Mapping[str, Any]

    @property
    def data(self) -> Array:
        """All the frames of its only output."""
        return np.concatenate([each.data for each in self._only()])

    def column(self, name: str) -> Array:
        """The named column, over all the frames of its only output."""
        return np.concatenate([each.columns[name] for each in self._only()])

    @property
    def tags(self) -> Mapping[str, Any]:
        """The tags of the last batch of its only output."""
        return self._only()[-1].tags

    def _only(self) -> Sequence[Frames]:
        if len(self.batches) != 1:
            raise ValueError(f"the block has {len(self.batches)} outputs: read `batches`")
        if not (found := next(iter(self.batches.values()))):
            raise ValueError("the block gave no frames")
        return found


def run_block(
    block: Block, *inputs: Any, tags: Mapping[str, Any] | None = None, batch: int | None = None
) -> Outcome:
    """Prepare, start, run and stop `block`, as the runtime would. A source gives five batches.

    Args:
        inputs: For each input, `Frames` or an array with a row per frame. An array is given the
            port's type. Without any, each input gets its `sample`.
        tags: To add to the inputs.
        batch: Frames per call. None gives them all at once.

    >>> run_block(blocks.QamMapper(4), [[0, 0, 1, 1]]).data.round(2)
    array([[ 0.71+0.71j, -0.71-0.71j]], dtype=complex64)
    """
    given = _inputs(block, inputs, tags)
    count = min(map(len, given), default=0)
    return _run(block, given, range(0, count, whole("batch", batch or count or 1, 1, 2**62)))


def check_block(
    block: Block | Callable[[], Block],
    *inputs: Any,
    tags: Mapping[str, Any] | None = None,
    tolerance: float = 1e-5,
) -> Outcome:
    """Raise AssertionError unless the block keeps the contract, and give its output.

    - What it gives has the types of its ports, is finite, and crosses the wire unchanged.
    - Its output and its report are the same however the stream is cut into batches.
    - A copy that is sent to another process does the same.
    - If it says that it is `stateless`, a fresh copy for each batch does the same.
    - If it sets `per_frame_tags` and is given no inputs, it does the same on a batch of many
      channel realizations as on each alone.

    Args:
        block: A fresh block, which is copied and not itself run, or a function that makes one.
        inputs, tags: As `run_block` takes them.
        tolerance: The allowed difference, relative to the values' RMS. 0 asks for the same bits.

    >>> check_block(blocks.Clipper(3)).data.shape
    (45, 56)
    """
    original = block if isinstance(block, Block) else block()
    name, given = type(original).__name__, _inputs(original, inputs, tags)
    try:
        pickled = packed(original)
    except Exception as error:
        raise AssertionError(
            f"{name} cannot be sent to another process ({error}): open things in start()"
        ) from error

    def make() -> Block:
        return copy.deepcopy(block) if isinstance(block, Block) else block()

    try:
        whole_run = _run(make(), given, [0])
    except _BrokenPort as error:
        raise AssertionError(f"{name} does not keep to its ports: {error}") from None
    if original.outputs and not any(whole_run.batches.values()):
        raise AssertionError(f"{name} gave no frames: does its process() return them?")
    _check_wire(name, whole_run)

    def check(other: Outcome, fault: str, with_report: bool = True) -> None:
        found = _difference(_by_frame(whole_run), _by_frame(other), tolerance, "output")
        if not found and with_report:
            found = _difference(whole_run.report, other.report, max(tolerance, 1e-5), "report")
        if found:
            raise AssertionError(f"{name} {fault}: {found}")

    check(_run(make(), given, [0]), "gives something else each time, so seed its random numbers")
    count = min(map(len, given), default=0)
    starts = sorted({0, 1, *(int(cut * count) for cut in _CUTS)} & set(range(count)))
    check(_run(make(), given, starts), "depends on how the stream is cut into batches")
    check(_run(pickle.loads(pickled), given, [0]), "changes when it is pickled")
    if original.stateless and given:
        spans = itertools.pairwise([*starts, count])
        each = [_run(make(), [frames[a:b] for frames in given], [0]).batches for a, b in spans]
        joined = {port: [b for one in each for b in one[port]] for port in original.outputs}
        check(Outcome(joined, {}), "is not stateless, but says so", with_report=False)
    if per_frame_tags_of(original) and given and not inputs:
        _check_per_frame(name, make, tags, max(tolerance, 1e-2))
    return whole_run


def _check_per_frame(
    name: str, make: Callable[[], Block], tags: Mapping[str, Any] | None, tolerance: float
) -> None:
    """Compare a batch of many realizations with each alone. The solver rounds them differently."""
    kinds_in, samples = make().inputs.values(), _link(per_frame=True)
    given = [samples[kind].with_tags(**tags or {}) for kind in kinds_in]
    alone = make()
    alone.per_frame_tags = False
    expected = _by_frame(_run(alone, given, [0]))
    try:
        found = _difference(expected, _by_frame(_run(make(), given, [0])), tolerance, "output")
    except Exception as error:
        found = f"it raised {error!r}; read such tags by frames.per_frame(name)"
    if found:
        raise AssertionError(f"{name} does not take per-frame tags, but says so: {found}")


def sample(kind: Kind) -> Frames:
    """45 frames of that kind from a small link, with all their stamps. They start at number 7.

    The link has 32 subcarriers, a prefix of 24, 16-QAM and three paths. `SAMPLES` are those after
    the channel, and `SYMBOLS` those after the equalizer.
    """
    if kind in (kinds.ANTENNA_SAMPLES, kinds.ANTENNA_DEMODULATED):
        return _at_two_antennas(
            sample(kinds.SAMPLES if kind == kinds.ANTENNA_SAMPLES else kinds.DEMODULATED)
        )
    if kind not in _link():
        raise ValueError(f"there is no sample of {kind.name}: give the block's inputs")
    return private_copy(_link()[kind])


def _at_two_antennas(frames: Frames) -> Frames:
    """The second receive antenna gets the same, a quarter of a cycle later."""
    data, gains = (np.stack([v, 1j * v], axis=1) for v in (frames.data, frames.columns["gains"]))
    return frames.with_data(data).with_columns(gains=gains[:, :, None])


@functools.cache
def _link(per_frame: bool = False) -> dict[Kind, Frames]:
    fixed = dsp.Paths([0.8, 0.5j, -0.3], [0, 3, 1], [0.2, -0.3, 0.1])
    channel, hold = ("ntn-3tap", 2) if per_frame else (fixed, None)
    fading = blocks.Fading(channel, 0.05, n=32, prefix=24, hold=hold, first=7)
    paths = next(fading.generate(per_frame))[:45]
    bits = next(blocks.BitSource(128, 45, seed=3, first=7).generate())
    if per_frame:
        tuning = next(blocks.Controller("fcda", equalizer="mmse").process(paths))
    else:
        tuning = blocks.Controller(c1_index=2).process(paths)
    sent = blocks.Modulator().process(blocks.QamMapper(16).process(bits), tuning)
    samples = blocks.ChannelEmulator(3).process(sent, paths)
    demodulated = blocks.Demodulator().process(samples)
    symbols = blocks.Equalizer().process(demodulated)
    return {
        kinds.PATHS: paths,
        kinds.BITS: bits,
        kinds.TUNING: tuning,
        kinds.SAMPLES: samples,
        kinds.DEMODULATED: demodulated,
        kinds.SYMBOLS: symbols,
        kinds.LLRS: blocks.Demapper(soft=True).process(symbols),
        kinds.IQ: Frames(0, samples.data.reshape(-1)),
    }


class _BrokenPort(TypeError):
    pass


class _Stage(Stage):
    def _checked(self, result: object) -> list[tuple[str, Frames]]:
        try:
            return super()._checked(result)
        except TypeError as error:
            raise _BrokenPort(*error.args) from None


def _inputs(block: Block, inputs: Sequence[Any], tags: Mapping[str, Any] | None) -> list[Frames]:
    check_ports(name := type(block).__name__, block)
    inputs = inputs or [sample(kind) for kind in block.inputs.values()]
    if len(inputs) != len(block.inputs):
        raise ValueError(f"{name} has the inputs {list(block.inputs)}, got {len(inputs)} arrays")
    first, given = next((each.index for each in inputs if isinstance(each, Frames)), 0), []
    for each, (port, kind) in zip(inputs, block.inputs.items(), strict=True):
        frames = each if isinstance(each, Frames) else Frames(first, _typed(each, kind))
        if frames.data.dtype != kind.dtype:
            raise ValueError(f"{name}.{port} takes {kind.dtype}, got {frames.data.dtype}")
        given.append(frames.with_tags(**tags or {}))
    if len({(each.index, each.stop) for each in given}) > 1:
        raise ValueError(f"the inputs of {name} must be the same frames, by number and count")
    return given


def _typed(values: Any, kind: Kind) -> Array:
    array = np.asarray(values)
    if array.dtype.kind == "c" and np.dtype(kind.dtype).kind != "c":
        raise ValueError(f"{kind.name} are {kind.dtype}, got complex numbers")
    return array.astype(kind.dtype)


def _run(block: Block, inputs: Sequence[Frames], starts: Sequence[int]) -> Outcome:
    stage = _Stage(type(block).__name__, block)
    for queue, frames in zip(stage.queues.values(), inputs, strict=True):
        spans = itertools.pairwise([*starts, len(frames)])
        queue.batches.extend(private_copy(frames[a:b]) for a, b in spans if a < b)
        queue.closed = True
    batches: dict[str, list[Frames]] = {port: [] for port in block.outputs}
    block.prepare()
    try:
        stage.open()
        while stage.ready():
            for port, frames in stage.step():
                batches[port].append(private_copy(frames))
            if not inputs and max(map(len, batches.values()), default=0) >= _SOURCE_BATCHES:
                stage.cancel()
        stage.close()
    finally:
        stage.abandon()
    return Outcome(batches, dict(block.report()))


def _check_wire(name: str, outcome: Outcome) -> None:
    try:
        pack({"report": dict(outcome.report)})
        for frames in itertools.chain(*outcome.batches.values()):
            header, *parts = wire.encode_frames(frames, 0)
            wire.decode_frames(wire.decode_header(header), [bytearray(each) for each in parts])
    except (WireError, TypeError, OverflowError) as error:
        raise AssertionError(f"what {name} gives cannot cross the wire: {error}") from None
    for port, batches in outcome.batches.items():
        arrays = (array for each in batches for array in (each.data, *each.columns.values()))
        if not all(np.isfinite(array).all() for array in arrays):
            raise AssertionError(f"{name} gives NaN or infinity at its output {port!r}")


def _by_frame(outcome: Outcome) -> dict[str, Any]:
    """The output in a form that does not depend on how it was cut into batches."""
    found: dict[str, Any] = {}
    for port, batches in outcome.batches.items():
        runs: list[tuple[int, Mapping[str, Any]]] = []
        arrays: dict[str, list[Array]] = {}
        for frames in (run for each in batches for run in each.runs()):
            if not runs or _difference(runs[-1][1], frames.tags, 0, ""):
                runs.append((frames.index, frames.tags))
            for key, array in {"data": frames.data, **frames.columns}.items():
                arrays.setdefault(key, []).append(array.reshape(-1))
        numbers = [np.arange(each.index, each.stop) for each in batches]
        found[port] = {
            "frame numbers": np.concatenate(numbers) if numbers else None,
            "tags": runs,
            **{key: np.concatenate(each) for key, each in arrays.items()},
        }
    return found


def _difference(one: Any, other: Any, tolerance: float, where: str) -> str | None:
    """Where two values first differ, in words."""
    are_lists = isinstance(one, list | tuple) and isinstance(other, list | tuple)
    if isinstance(one, Mapping) and isinstance(other, Mapping) and one.keys() == other.keys():
        inner = [(one[key], other[key], f"{where}, {key}") for key in one]
    elif are_lists and len(one) == len(other):
        inner = [(a, b, where) for a, b in zip(one, other, strict=True)]
    elif _close(one, other, tolerance):
        return None
    else:
        shown = "" if isinstance(one, np.ndarray) else f", {one!r:.60} against {other!r:.60}"
        return f"it differs in its {where}{shown}"
    return next(filter(None, (_difference(a, b, tolerance, place) for a, b, place in inner)), None)


def _close(one: Any, other: Any, tolerance: float) -> bool:
    if isinstance(one, Mapping | list | tuple) or np.shape(one) != np.shape(other):
        return False
    if not all(np.asarray(each).dtype.kind in "fc" for each in (one, other)):
        return bool(np.array_equal(one, other))
    finite = np.abs(np.asarray(one)[np.isfinite(one)]).astype(np.float64)
    scale = float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0
    return bool(np.allclose(one, other, rtol=0, atol=tolerance * scale, equal_nan=True))
