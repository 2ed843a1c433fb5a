"""Driving front ends without a flowgraph."""

import contextlib
import os
import shutil
import subprocess
import time

import numpy as np

from afdm_blocks.runtime import Frames
from tests.requirements import SYSTEM_PYTHON, require, require_gnuradio


def noise(count, seed=0):
    """Samples within a converter's full scale."""
    return np.random.default_rng(seed).uniform(-0.9, 0.9, 2 * count).astype("f4").view("c8")


def split(samples, size, **tags):
    return [Frames(i, samples[i : i + size], tags) for i in range(0, len(samples), size)]


@contextlib.contextmanager
def started(block):
    block.start()
    try:
        yield block
    finally:
        block.close()


def drain(source, seconds=20):
    """Every batch of a source that has been started."""
    deadline, batches = time.monotonic() + seconds, []
    for batch in source.generate():
        assert time.monotonic() < deadline, f"the source did not end: {source.report()}"
        if batch is not None:
            assert batch.data.dtype == np.complex64 and batch.data.ndim == 1
            assert batch.data.flags.writeable
            batches.append(batch)
    return batches


def read(source):
    with started(source):
        return drain(source)


def write(sink, batches):
    with started(sink):
        for batch in batches:
            sink.process(batch)
        sink.flush()
    return sink.report()


def sox(*arguments, given=None):
    """Run the real sox, with its dither seeded, and give what it prints."""
    require(bool(shutil.which("sox")), "sox (apt install sox)")
    command = ["sox", "-R", *map(str, arguments)]
    return subprocess.run(
        command, input=given, stdout=subprocess.PIPE, check=True, timeout=60
    ).stdout


def gnuradio_environment(home):
    """Keeps GNU Radio's preferences and caches out of the user's home."""
    return {**os.environ, "HOME": str(home)}


@contextlib.contextmanager
def gnuradio(home, *arguments):
    """A process of the Python that has GNU Radio, killed when the block ends."""
    require_gnuradio()
    with subprocess.Popen(
        [SYSTEM_PYTHON, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=gnuradio_environment(home),
    ) as process:
        try:
            yield process
        finally:
            process.kill()
