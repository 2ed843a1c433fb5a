"""`afdm tx`."""

from dataclasses import asdict, fields
from typing import Any

import click
from click.core import ParameterSource

from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.cli.display import early, print_json, print_rows
from afdm_blocks.cli.options import exit_codes, json_option, placement_option, typed
from afdm_blocks.display import counted, progress_line
from afdm_blocks.dsp import air
from afdm_blocks.dsp.air.layout import DEFAULT_C1_INDEX, default_guard
from afdm_blocks.dsp.air.pulse import DEFAULT_OVERSAMPLING
from afdm_blocks.link.transmitter import DEFAULT_FRAMES, Sent, Transmitter

_LAYOUT = air.Layout()


@click.command("tx", context_settings={"show_default": True})
@click.option("--to", required=True, metavar="DEST", help="A recording, ZeroMQ or a radio.")
@click.option("--input", "file", metavar="FILE", help="What to send. Default: the test bits.")
@click.option("--repeat", default=1, metavar="COUNT", help="Times to send the file.")
@click.option(
    "--frames",
    type=typed("frames"),
    default=DEFAULT_FRAMES,
    metavar="COUNT",
    help="Frames of test bits.",
)
@click.option("--endless", is_flag=True, help="Send test bits until Ctrl-C.")
@click.option("--seed", default=0, metavar="SEED", help="Of the test bits.")
@click.option(
    "--qam", type=typed("qam"), default=_LAYOUT.qam, metavar="ORDER", help="4, 16, 64 or 256."
)
@click.option("--subcarriers", "n", default=_LAYOUT.n, metavar="N", help="From 64 to 4096.")
@click.option("--prefix", default=_LAYOUT.prefix, metavar="SYMBOLS", help="Delay spread + 10.")
@click.option("--guard", type=int, metavar="SYMBOLS", help="Each side of the pilot. Default: 23.")
@click.option("--burst-frames", default=_LAYOUT.burst_frames, metavar="COUNT", help="16 to 256.")
@click.option("--c1-index", default=DEFAULT_C1_INDEX, metavar="K", help="c1 = K/(2N), from 2 up.")
@click.option("--feedback", metavar="ADDRESS", help="Bind this, for the receiver's choice of c1.")
@click.option(
    "--spacing", type=typed("spacing"), default=15e3, metavar="HZ", help="Subcarrier spacing."
)
@click.option("--oversampling", default=DEFAULT_OVERSAMPLING, metavar="COUNT", help="2 to 8.")
@click.option("--backoff", default=DEFAULT_BACKOFF, metavar="DB", help="RMS below full scale.")
@placement_option
@json_option
def command(endless: bool, placement: str, as_json: bool, **settings: Any) -> None:
    """Send a file, or seeded test bits, in bursts that `afdm rx` can find by itself."""
    _refuse_idle_flags(settings["file"] is not None)
    if endless:
        settings["frames"] = None
    if settings["guard"] is None:
        settings["guard"] = default_guard(settings["n"])
    with exit_codes():
        layout = air.Layout(**{each.name: settings.pop(each.name) for each in fields(air.Layout)})
        transmitter = Transmitter(layout=layout, **settings)
        total = transmitter.header.bursts
        with progress_line() as show:
            sent = transmitter.run(placement, lambda so_far: show(_progress(so_far, total)))
    if as_json:
        print_json(asdict(sent))
    else:
        print_rows(_summary(sent, layout, settings["spacing"], settings["oversampling"]))
    if settings["file"] is not None and not sent.complete:
        raise click.ClickException(f"stopped before all of {settings['file']} was sent")


def _refuse_idle_flags(sends_file: bool) -> None:
    context = click.get_current_context()
    for name in ("frames", "endless", "seed") if sends_file else ("repeat",):
        if context.get_parameter_source(name) != ParameterSource.DEFAULT:
            use = "the test bits: leave out --input" if sends_file else "a file: give --input"
            raise click.UsageError(f"--{name} is for {use}, or leave out --{name}")


def _progress(sent: Sent, total: int) -> str:
    return f"{sent.bursts:,}{f' of {total:,}' if total else ''} bursts  {sent.samples:,} samples"


def _summary(sent: Sent, layout: air.Layout, spacing: float, oversampling: int) -> dict[str, str]:
    rate, share = layout.n * spacing, air.data_share(layout)
    bits = rate * share * layout.frame_bits / layout.data_symbols
    return {
        "Frames": f"N = {layout.n}, prefix {layout.prefix}, guard {layout.guard}, "
        f"{layout.qam}-QAM, c1 index {sent.c1_index}",
        "Air": f"{oversampling * rate / 1e6:g} MS/s, {bits / 1e6:.3g} Mbit/s, "
        f"data {100 * share:.0f} % of the time",
        "Sent": f"{counted(sent.bursts, 'burst')}, "
        f"{counted(sent.packets, 'packet')}{early(sent.interrupted)}",
        "Samples": f"{sent.samples:,} ({sent.clipped:,} clipped) in {sent.seconds:.2f} s",
    }
