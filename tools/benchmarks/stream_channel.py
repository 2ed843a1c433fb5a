"""`afdm channel`: its rate beside GNU Radio's fader, its memory and latency, and a whole pass."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
import zmq

from afdm_blocks import channels
from afdm_blocks.blocks.channel.stream.block import StreamChannel
from afdm_blocks.channels.standard_profiles import PROFILES
from afdm_blocks.runtime import Frames
from benchmarks.gnuradio_rates import SYSTEM_PYTHON
from benchmarks.harness import Row, Unavailable, duration, speed

AFDM = [sys.executable, "-m", "afdm_blocks"]
RATE, DOPPLER = 7.68e6, 70
EVA = ["channel", f"--rate={RATE}", "--channel=eva", f"--max-doppler={DOPPLER}", "--snr=20"]
PIPED = ["--from=-?datatype=cf32", "--to=-"]
QUIET: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
SAMPLES = np.random.default_rng(0).standard_normal(2**16, np.float32).view(np.complex64)

ECHO = channels.Profile([0, 20], [0, -3], unit="ms")
#: The name, the channel, its sample rate and settings, and the least multiple of real time.
CASES: list[tuple[str, Any, float, dict[str, Any], float]] = [
    ("EVA, 70 Hz", "eva", RATE, {"max_doppler": DOPPLER}, 4),
    ("EVA, 4.2 kHz", "eva", RATE, {"max_doppler": 4200}, 3),
    ("ETU, 300 Hz", "etu", 61.44e6, {"max_doppler": 300}, 0.7),
    ("TDL-A, 300 Hz", "tdl-a", 30.72e6, {"max_doppler": 300}, 0.7),
    ("20 ms of echo", ECHO, 48e3, {"doppler_spread": 1}, 1000),
    ("20 ms of echo", ECHO, 61.44e6, {"doppler_spread": 1}, 0.7),
    ("A pass, stretched", "awgn", RATE, {"orbit_height": 600, "carrier": 2e9, "stretch": True}, 2),
    ("The amplifier", "awgn", RATE, {"amplifier": "rapp"}, 2),
]

#: It prints samples a second, without noise and with a filter that just holds the last tap.
STOCK = """
import json, sys, time
from gnuradio import blocks, channels, gr
doppler, delays, magnitudes = json.loads(sys.argv[1])
top, size, samples = gr.top_block(), gr.sizeof_gr_complex, 400_000
fading = channels.selective_fading_model(8, doppler, False, 0, 0, delays, magnitudes, 24)
source = blocks.vector_source_c([1, 1j, -1] * 1000, True)
top.connect(source, blocks.head(size, samples), fading, blocks.null_sink(size))
began = time.perf_counter()
top.run()
print(samples / (time.perf_counter() - began))
"""


def rows() -> Iterator[Row]:
    turns = [(*_command_rate(1000), _stock_rate()) for _ in range(3)]
    ours, short, stock = map(statistics.median, zip(*turns, strict=True))
    work = "`afdm channel` between pipes, EVA with noise"
    yield Row(work, speed(ours), f"GNU Radio, {speed(stock)}", ours / stock, 50)
    yield Row("The same", speed(ours), f"real time, {speed(RATE)}", ours / RATE, 1)
    long = _command_rate(10_000)[1]
    shown = f"{long / 1e6:.0f} MB", f"a tenth as many, {short / 1e6:.0f} MB"
    yield Row("Its peak memory over 328 million samples", *shown, long / short, at_most=1.1)
    for name, latency in (("pipes", _pipe_latency()), ("ZeroMQ", _zmq_latency())):
        work = f"1,024 samples there and back over {name}"
        yield Row(work, duration(latency), "2 ms", latency / 2e-3, at_most=1)
    for name, channel, rate, settings, target in CASES:
        found = _block_rate(StreamChannel(channel, rate=rate, snr=20, **settings))
        yield Row(name, speed(found), f"real time, {speed(rate)}", found / rate, target)
    sent, received = _whole_pass()
    yield Row("Packets through a whole pass", f"{received:,}", f"{sent:,} sent", received / sent, 1)


def _block_rate(block: StreamChannel) -> float:
    times = []
    for number in range(401):
        began = time.perf_counter()
        block.process(Frames(number * len(SAMPLES), SAMPLES))
        times.append(time.perf_counter() - began)
    return len(SAMPLES) / float(np.median(np.reshape(times[1:], (-1, 40)).mean(axis=1)))


def _command_rate(batches: int) -> tuple[float, int]:
    """Samples a second after start-up, and the peak resident memory."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with psutil.Popen([*AFDM, *EVA, *PIPED, "--json"], **pipes) as process:
        peak = 0
        for number in range(batches):
            process.stdin.write(SAMPLES.data)
            peak = max(peak, process.memory_info().rss) if number % 100 == 99 else peak
        result = json.loads(process.communicate()[1].splitlines()[-1])
    return result["samples"] / result["seconds"], peak


def _stock_rate() -> float:
    delays, powers = np.array(PROFILES["eva"].delays), 10 ** (np.array(PROFILES["eva"][1]) / 10)
    taps = [DOPPLER / RATE, list(delays * 1e-9 * RATE), list(np.sqrt(powers / powers.sum()))]
    try:
        said = subprocess.check_output([SYSTEM_PYTHON, "-c", STOCK, json.dumps(taps)], timeout=120)
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"GNU Radio did not run (apt install gnuradio): {error}") from error
    return float(said.split()[-1])


def _round_trip(send: Any, receive: Any) -> float:
    """The time within which 95 % of pieces come back."""
    piece, times = SAMPLES[:1024].tobytes(), []
    for _ in range(1000):
        began, left = time.perf_counter(), len(piece)
        send(piece)
        while left:
            left -= len(receive())
        times.append(time.perf_counter() - began)
    return float(np.quantile(times, 0.95))


def _pipe_latency() -> float:
    with subprocess.Popen([*AFDM, *EVA, *PIPED], 0, stdin=subprocess.PIPE, **QUIET) as process:
        assert process.stdin and process.stdout
        out = process.stdout.fileno()
        return _round_trip(process.stdin.write, lambda: os.read(out, 2**16) or sys.exit("it ended"))


def _zmq_latency() -> float:
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        context.rcvtimeo = context.sndtimeo = 120_000
        there, back = f"ipc://{folder}/a", f"ipc://{folder}/b"
        command = [*AFDM, *EVA, "--from", there, "--to", back, "--idle=1"]
        with context.socket(zmq.PUSH) as push, context.socket(zmq.PULL) as pull:
            push.bind(there)
            pull.connect(back)
            with subprocess.Popen(command, **QUIET):
                return _round_trip(push.send, pull.recv)


def _whole_pass() -> tuple[int, int]:
    """Packets sent and received from horizon to horizon, at 600 km and 2 GHz."""
    source, frames = f"--from=-?datatype=cf32&rate={256 * 60 * 8}", 42_240
    tx = ["tx", f"--frames={frames}", "--spacing=60", "--oversampling=8", "--code=1/2", "--to=-"]
    orbit = ["--orbit-height=600", "--carrier=2GHz", "--stretch", "--snr=10"]
    channel = [*AFDM, "channel", source, "--to=-", *orbit]
    with (
        subprocess.Popen([*AFDM, *tx, "--placement=inline"], **QUIET) as sender,
        subprocess.Popen(channel, stdin=sender.stdout, **QUIET) as air,
    ):
        rx = [*AFDM, "rx", source, "--idle=100", "--placement=inline", "--json"]
        result = json.loads(subprocess.run(rx, stdin=air.stdout, check=False, **QUIET).stdout)
    return frames // 16, result["packets"]
