"""FIFOs, and standard input and output across processes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from afdm_blocks.frontends import PipeSink, PipeSource, open_sink, open_source, write_timeout
from tests.blocks.jig import joined
from tests.frontends.support import noise, read, sox, split, started, write
from tests.machines import break_pipes_as_windows

COPY = """
import sys
from afdm_blocks.frontends import open_sink, open_source
from afdm_blocks.runtime import Flowgraph
graph = Flowgraph()
graph.connect(open_source(sys.argv[1]), open_sink(sys.argv[2]))
graph.run("processes")
"""


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "air")
    return tmp_path / "air"


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as executor:
        yield executor


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("written", "told", "step", "rate"),
    [
        ("", "", 0, None),
        ("?datatype=cu8", "?datatype=cu8&rate=2M", 2**-7, 2e6),
        ("?wav=1", "", 2**-15, 1e6),
    ],
)
def test_samples_cross_a_fifo_and_its_end_ends_the_source(fifo, pool, written, told, step, rate):
    samples = np.concatenate([np.zeros(30_000, "c8"), noise(100_001)])
    source, sink = open_source(f"{fifo}{told}"), open_sink(f"{fifo}{written}")
    assert (type(source), type(sink), sink.uses_stdout) == (PipeSource, PipeSink, False)
    report = pool.submit(write, sink, split(samples, 9999, sample_rate=1e6))
    got = read(source)
    np.testing.assert_allclose(joined(got), samples, atol=step)
    assert got[0].tags.get("sample_rate") == source.report().get("sample_rate") == rate
    assert report.result(10) == {"samples": len(samples), "samples_unsent": 0, "clipped": 0}


def test_bytes_may_come_in_any_pieces(fifo):
    parts = noise(20).view("f4")
    data = sox(
        "-D",
        "-t",
        "f32",
        "-r",
        8000,
        "-",
        "-e",
        "signed",
        "-b",
        24,
        "-t",
        "wav",
        "-",
        given=parts.tobytes(),
    )
    got = []
    with started(open_source(fifo)) as source, fifo.open("wb", 0) as pipe:
        batches = source.generate()
        for place in range(0, len(data), 7):
            pipe.write(data[place : place + 7])
            got.append(next(batches))
        pipe.close()
        got = [each for each in [*got, *batches] if each is not None]
    np.testing.assert_allclose(joined(got), parts, atol=2**-23)


@pytest.mark.slow
def test_standard_streams_reach_blocks_in_processes_of_their_own():
    samples = noise(300_000)
    command = [sys.executable, "-c", COPY, "-?rate=48k", "-?wav=1"]
    ran = subprocess.run(command, input=samples.tobytes(), stdout=subprocess.PIPE, timeout=60)
    heard = np.frombuffer(sox("-V1", "-t", "wav", "-", "-t", "f32", "-", given=ran.stdout), "c8")
    np.testing.assert_allclose(heard, samples, atol=2**-15)


@pytest.mark.slow
def test_the_shells_process_substitution(tmp_path):
    noise(1000).tofile(tmp_path / "a")
    script = '"$0" -c "$1" <(cat a) b.cf32'
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    subprocess.run(["bash", "-c", script, sys.executable, COPY], cwd=tmp_path, env=env, timeout=60)
    assert (tmp_path / "b.cf32").read_bytes() == noise(1000).tobytes()


@pytest.mark.parametrize("windows", [False, True])
def test_a_reader_may_leave_in_the_final_silence_but_not_before(fifo, pool, monkeypatch, windows):
    if windows:
        break_pipes_as_windows(monkeypatch)

    def take_a_little():
        with fifo.open("rb") as pipe:
            pipe.read(800)

    pool.submit(take_a_little)
    ending = np.concatenate([noise(100), np.zeros(10**5, "c8")])
    assert write(open_sink(fifo), split(ending, 10**6))["samples_unsent"] == 0
    pool.submit(take_a_little)
    with pytest.raises(OSError, match="left before the end"):
        write(open_sink(fifo), split(ending[::-1], 10**6))


def test_a_fifo_that_nobody_opens_times_out_or_is_stopped(fifo, monkeypatch):
    monkeypatch.setattr(write_timeout, "GRACE", 0.05)
    with pytest.raises(TimeoutError, match="no program opened"):
        write(open_sink(fifo, timeout=0.05), split(noise(9), 9))
    sink = open_sink(fifo)
    sink.stopping = True
    assert write(sink, split(noise(9), 9))["samples_unsent"] == 9
    with pytest.raises(TimeoutError, match="the program that writes"):
        read(open_source(fifo, timeout=0.05))


def test_a_terminal_is_refused(monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda _: True)
    for opener in (open_source, open_sink):
        with pytest.raises(ValueError, match="is a terminal"):
            opener("-")
