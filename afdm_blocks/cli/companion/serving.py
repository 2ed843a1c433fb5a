"""The process of a block: input on standard input, records on standard output, and a log."""

import importlib
import os
import select
import threading
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO

import click
import numpy as np

from afdm_blocks import dsp
from afdm_blocks.cli import options
from afdm_blocks.cli.companion.records import PayloadRecords, SampleRecords, write_record

_SAMPLE_BYTES = 8


def run(block: str, *flags: str) -> None:
    """Serve that block until its input ends."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a summary or a user's part prints goes to the log.
    threading.Thread(target=_exit_with_reader, args=[pipe], daemon=True).start()
    if block in ("modulator", "demodulator"):
        _invoke(_waveform, flags, pipe=pipe, modulates=block == "modulator")
    elif block == "receiver":
        make_sink = partial(PayloadRecords, pipe)
        _invoke(_module("rx").command, flags, file="-", idle=None, make_sink=make_sink)
    elif block == "channel":
        _invoke(_module("channel").command, [*flags, "--to=-"], to=SampleRecords(pipe))
    else:
        sink, datagrams = SampleRecords(pipe, bursts=True), block == "message-transmitter"
        _invoke(_module("tx").command, [*flags, "--to=-"], to=sink, file="-", datagrams=datagrams)


def _module(command: str) -> Any:
    return importlib.import_module(f"afdm_blocks.cli.{command}")


def _invoke(command: Any, flags: Sequence[str], **fixed: Any) -> None:
    """Run a command with those flags, and with arguments that no flag can give."""
    with command.make_context(f"afdm {command.name}", list(flags)) as context:
        inline = {"placement": "inline"} if "placement" in context.params else {}
        command.callback(**context.params | inline | fixed)


def _exit_with_reader(pipe: BinaryIO) -> None:
    """Exit as soon as the flowgraph is gone, even if it was killed while kernels compile."""
    watch = select.poll()
    watch.register(pipe, select.POLLHUP)
    watch.poll()
    os._exit(1)


@click.command("waveform")
@click.option("--subcarriers", "n", type=int, required=True)
@click.option("--prefix", type=int, required=True)
@click.option("--c1", type=float, required=True)
@click.option("--c2", type=float, required=True)
def _waveform(pipe: BinaryIO, modulates: bool, **fields: Any) -> None:
    with options.exit_codes():
        waveform = dsp.Waveform(**fields)
    transform = waveform.modulate if modulates else waveform.demodulate
    length = waveform.n if modulates else waveform.n + waveform.prefix
    size, held = length * _SAMPLE_BYTES, b""

    def give(data: bytes) -> None:
        frames = np.frombuffer(data, np.complex64).reshape(-1, length)
        write_record(pipe, transform(frames).tobytes())

    write_record(pipe)
    while chunk := os.read(0, 2**20):
        held += chunk
        if whole := len(held) - len(held) % size:
            give(held[:whole])
            held = held[whole:]
    if held:
        give(held.ljust(size, b"\0"))
        count = len(held) // _SAMPLE_BYTES
        warnings.warn(f"the last frame has {count} of {length} items: zeros fill it", stacklevel=1)
