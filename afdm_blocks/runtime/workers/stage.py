"""Steps one block through its life cycle. Every placement runs its blocks through this."""

import inspect
import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from typing import Any

from afdm_blocks.parts.origin import per_frame_tags_of
from afdm_blocks.runtime.block import Batch, Block, Output, Source
from afdm_blocks.runtime.edges.ports import InputQueue, line_up, take_run
from afdm_blocks.runtime.edges.wire import DTYPES, MAX_ARRAY_BYTES
from afdm_blocks.runtime.frames import Frames, size_of
from afdm_blocks.runtime.status import work_clock
from afdm_blocks.runtime.tap import Probe

_EXHAUSTED: Any = object()


class Stage:
    """A block with its input queues and its counters."""

    def __init__(self, name: str, block: Block) -> None:
        self.name = name
        self.block = block
        self.queues = {port: InputQueue(port) for port in block.inputs}
        #: The block has given all its output.
        self.finished = False
        self.steps = 0
        #: The taps on its outputs, by number.
        self.probes: dict[int, Probe] = {}
        self._queues = list(self.queues.values())
        self._per_frame = per_frame_tags_of(block)
        self._results: Iterator[Batch] | None = None
        self._flushing = False
        self._cancelled = False
        self._opened = False
        self._frames = 0
        self._busy = 0.0

    def open(self) -> None:
        self._opened = True
        self.block.start()

    def close(self) -> None:
        """Close the block, once, if it was started."""
        if self._opened:
            self._opened = False
            try:
                self._drop_results()
            finally:
                self.block.close()

    def abandon(self) -> None:
        """Close the block after a failure, which a second one must not hide."""
        with suppress(Exception):
            self.close()

    def cancel(self) -> None:
        """Take no more input, because every consumer has finished."""
        self._cancelled = True

    @property
    def mid_batch(self) -> bool:
        """Whether the block has more to give for the input it last took."""
        return self._results is not None

    @property
    def needs_input(self) -> bool:
        return self._results is None and not self._ending()

    def ready(self) -> bool:
        """Whether `step` has something to do."""
        if self.finished:
            return False
        if self._results is not None or not self._queues:
            return True
        return line_up(self._queues) or self._ending()

    def step(self) -> list[tuple[str, Frames]]:
        """Get one result from the block, as batches by output. They may be the block's buffers."""
        began = work_clock()
        result = self._advance()
        self._busy += work_clock() - began
        self.steps += 1
        self.finished = self._flushing and self._results is None
        if result is None:
            return []
        batches = self._checked(result)
        if not self._queues and batches:
            self._frames += sum(len(frames) for port, frames in batches if port == batches[0][0])
        for probe in self.probes.values():
            probe.see(batches)
        return batches

    def snapshot(self) -> dict[str, Any]:
        """The counters and the block's report, as plain values."""
        fills = [min(1.0, len(queue.batches) / queue.window) for queue in self._queues]
        return {
            "report": dict(self.block.report()),
            "frames": self._frames,
            "skipped": sum(queue.skipped for queue in self._queues),
            "busy": self._busy,
            "queue": 0.0 if self.finished else min(fills, default=0.0),
            "finished": self.finished,
            "pid": os.getpid(),
        }

    def _ending(self) -> bool:
        if self._cancelled:
            return True
        if not self._queues:
            return self.block.stopping
        return any(queue.closed and not queue.batches for queue in self._queues)

    def _advance(self) -> Batch:
        if not self._flushing and self._ending() and (self._cancelled or not self._queues):
            self._drop_results()
        if self._results is None:
            output = self._call()
            if not isinstance(output, Iterator):
                return output
            self._results = output
        result = next(self._results, _EXHAUSTED)
        if result is not _EXHAUSTED:
            return result
        self._results = None
        if not self._queues:
            self._cancelled = True
        return None

    def _call(self) -> Output:
        if self._ending():
            self._flushing = True
            return self.block.flush()
        if isinstance(self.block, Source):
            generate: Any = self.block.generate
            asked = self._per_frame and "per_frame_tags" in inspect.signature(generate).parameters
            batches: Iterator[Batch] = generate(per_frame_tags=True) if asked else generate()
            return iter(batches)
        inputs = take_run(self._queues, self._per_frame)
        self._frames += len(inputs[0])
        return self.block.process(*inputs)

    def _drop_results(self) -> None:
        results, self._results = self._results, None
        if isinstance(results, Generator):
            results.close()

    def _checked(self, result: object) -> list[tuple[str, Frames]]:
        outputs = self.block.outputs
        if isinstance(result, Frames):
            if len(outputs) != 1:
                raise TypeError(
                    f"it has {len(outputs)} outputs, so it must give "
                    + ("a dict of Frames by output name" if outputs else "None")
                )
            result = dict.fromkeys(outputs, result)
        elif not isinstance(result, Mapping):
            raise TypeError(
                f"it gave {type(result).__name__}, not Frames: try frames.with_data(array)"
            )
        batches = []
        for port, frames in result.items():
            if port not in outputs:
                raise TypeError(f"it has no output {port!r}, only {', '.join(outputs) or 'none'}")
            if not isinstance(frames, Frames):
                raise TypeError(f"output {port!r} got {type(frames).__name__}, not Frames")
            if len(frames) == 0:
                continue
            kind = outputs[port]
            if frames.data.dtype != DTYPES[kind.dtype]:
                raise TypeError(
                    f"output {port!r} carries {kind.name} as {kind.dtype}, but the data is "
                    f"{frames.data.dtype}: convert it with .astype({kind.dtype!r})"
                )
            batches += [(port, piece) for piece in _within_limit(frames)]
        return batches


def _within_limit(frames: Frames) -> list[Frames]:
    """The batch, in pieces if it is too large for one message."""
    size = size_of(frames)
    if size <= MAX_ARRAY_BYTES:
        return [frames]
    each = size // len(frames)
    count = MAX_ARRAY_BYTES // each
    if count == 0:
        raise ValueError(f"one frame of {each} bytes is over the limit of {MAX_ARRAY_BYTES}")
    return [frames[start : start + count] for start in range(0, len(frames), count)]
