"""Small blocks whose output is easy to predict: frame k holds the number k."""

import itertools
import os
import threading
import time

import numpy as np

from afdm_blocks.runtime import Block, Flowgraph, Frames, Kind, Source

NUMBERS = Kind("numbers", "int64")
PLACEMENTS = ["inline", "threads", "processes"]


class Count(Source):
    """Reuses one buffer for all its batches, whose sizes go round `sizes`."""

    def __init__(self, frames=None, sizes=(16,), width=4, pause=0.0):
        self.outputs = {"out": NUMBERS}
        self.frames, self.sizes, self.width, self.pause = frames, sizes, width, pause
        self.sent = 0

    def generate(self):
        buffer = np.empty((max(self.sizes), self.width), np.int64)
        self.sent = 0
        for size in itertools.cycle(self.sizes):
            if self.frames is not None:
                size = min(size, self.frames - self.sent)
            if size == 0:
                return
            buffer[:size] = np.arange(self.sent, self.sent + size)[:, None]
            self.sent += size
            yield Frames(self.sent - size, buffer[:size])
            if self.pause:
                time.sleep(self.pause)

    def report(self):
        return {"sent": self.sent}


class Step(Block):
    stateless = True

    def __init__(self):
        self.inputs, self.outputs = {"in": NUMBERS}, {"out": NUMBERS}

    def process(self, frames):
        return frames


class Scale(Step):
    """Multiplies in place, and stamps the factor."""

    def __init__(self, factor=2):
        super().__init__()
        self.factor = factor

    def process(self, frames):
        frames.data[...] *= self.factor
        return frames.with_tags(factor=self.factor)

    def set(self, factor):
        if factor <= 0:
            raise ValueError(f"factor must be positive, got {factor}")
        self.factor = factor


class Drop(Step):
    """Loses the frames from `start` up to `stop`."""

    def __init__(self, start, stop):
        super().__init__()
        self.lost = (start, stop)

    def process(self, frames):
        yield frames[: max(0, self.lost[0] - frames.index)]
        yield frames[max(0, self.lost[1] - frames.index) :]


class Add(Block):
    stateless = True

    def __init__(self):
        self.inputs, self.outputs = {"a": NUMBERS, "b": NUMBERS}, {"out": NUMBERS}

    def process(self, a, b):
        assert (a.index, len(a)) == (b.index, len(b))
        return a.with_data(a.data + b.data)


class Check(Block):
    """Counts frames, and those that are not `factor` times their number. Notes unbroken runs."""

    def __init__(self, factor=None, pause=0.0):
        self.inputs = {"in": NUMBERS}
        self.factor, self.pause = factor, pause

    def start(self):
        self.frames, self.wrong, self.runs, self.factors = 0, 0, [], []

    def process(self, frames):
        factor = self.factor or frames.tags.get("factor", 1)
        expected = factor * np.arange(frames.index, frames.stop)[:, None]
        self.wrong += int(np.any(frames.data != expected, axis=1).sum())
        self.frames += len(frames)
        if self.runs and self.runs[-1][1] == frames.index:
            self.runs[-1][1] = frames.stop
        else:
            self.runs.append([frames.index, frames.stop])
        if self.factors[-1:] != [factor]:
            self.factors.append(factor)
        if self.pause:
            time.sleep(self.pause)

    def report(self):
        return {key: getattr(self, key) for key in ("frames", "wrong", "runs", "factors")}


class Trouble(Step):
    """Raises or hangs in the method named `when`, and leaves a file when it is closed."""

    def __init__(self, when=None, closed=None, hang=False):
        super().__init__()
        self.when, self.closed, self.hang = when, closed, hang

    def _reach(self, method):
        if method == self.when:
            if self.hang:
                print("hanging", os.getpid(), flush=True)
                threading.Event().wait(60)
            raise ZeroDivisionError(f"broke in {method}")

    def prepare(self):
        self._reach("prepare")

    def start(self):
        self._reach("start")

    def process(self, frames):
        self._reach("process")
        return frames

    def flush(self):
        self._reach("flush")

    def close(self):
        if self.closed:
            self.closed.touch(exist_ok=False)
        self._reach("close")

    def report(self):
        self._reach("report")
        return {}


def chain(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph


def assert_intact(report, frames):
    assert (report["runs"], report["wrong"]) == ([[0, frames]], 0)


def until(condition, seconds=20):
    """Poll for what offers nothing to wait on, and give the condition's value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return value
