"""`afdm tx`."""

from dataclasses import asdict, fields, replace
from typing import Any

import click

from afdm_blocks import air
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX, default_guard
from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING
from afdm_blocks.air.transport.payload_io import is_file, is_udp
from afdm_blocks.blocks import FileSource
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.cli import options
from afdm_blocks.cli.options import is_given, setting_option
from afdm_blocks.cli.summary import early, print_json, print_rows
from afdm_blocks.display import counted, progress_line
from afdm_blocks.frontends import open_sink
from afdm_blocks.link.radio.transmitter import DEFAULT_FRAMES, Sent, Transmitter, radios_symbol_rate

_LAYOUT = air.Layout()


@click.command("tx", context_settings={"show_default": True})
@click.option(
    "--to", required=True, metavar="DEST", help="A recording, - or a FIFO, ZeroMQ or a radio."
)
@click.option(
    "--input",
    "file",
    metavar="FILE",
    help="A file, - for standard input, or udp://[HOST]:PORT. Default: the test bits.",
)
@setting_option("code", help="LDPC rate, with repair packets. Default: none; 1/2 for a stream.")
@click.option(
    "--repair", default=DEFAULT_REPAIR, metavar="SHARE", help="Repair packets per source packet."
)
@click.option("--repeat", default=1, metavar="COUNT", help="Times to send the file.")
@setting_option("frames", default=DEFAULT_FRAMES, help="Frames of test bits.")
@click.option("--endless", is_flag=True, help="Send test bits until Ctrl-C.")
@click.option("--seed", default=0, metavar="SEED", help="Seed of the test bits.")
@setting_option("qam")
@click.option("--subcarriers", "n", default=_LAYOUT.n, metavar="N", help="From 64 to 4096.")
@setting_option("delay_spread", help="Maximum excess delay, not RMS: 5us. Sets prefix, guard, c1.")
@setting_option("max_doppler", help="Largest Doppler shift of any path. Sets prefix, guard, c1.")
@click.option("--prefix", default=_LAYOUT.prefix, metavar="SYMBOLS", help="Delay spread + 10.")
@click.option("--guard", type=int, metavar="SYMBOLS", help="Each side of the pilot. Default: 23.")
@click.option("--burst-frames", default=_LAYOUT.burst_frames, metavar="COUNT", help="16 to 256.")
@click.option("--c1-index", default=DEFAULT_C1_INDEX, metavar="K", help="c1 = K/(2N), from 2 up.")
@click.option("--feedback", metavar="ADDRESS", help="Bind this, for the receiver's choice of c1.")
@setting_option("spacing")
@click.option("--oversampling", default=DEFAULT_OVERSAMPLING, metavar="COUNT", help="2 to 8.")
@click.option("--backoff", default=DEFAULT_BACKOFF, metavar="DB", help="RMS below full scale.")
@options.placement_option
@options.json_option
def command(endless: bool, placement: str, as_json: bool, **settings: Any) -> None:
    """Send a file, a stream or seeded test bits, in bursts that `afdm rx` can find by itself."""
    file = settings["file"]
    _refuse_unused_flags(file, settings["code"])
    if endless:
        settings["frames"] = None
    with options.exit_codes():
        layout = _layout(settings)
        transmitter = Transmitter(layout=layout, **settings)
        total = transmitter.header.bursts
        with progress_line() as show:
            sent = transmitter.run(placement, lambda so_far: show(_progress(so_far, total)))
    err = getattr(transmitter.sink, "uses_stdout", False)
    if as_json:
        print_json(asdict(sent), err)
    else:
        print_rows(_summary(sent, transmitter, settings["spacing"], settings["oversampling"]), err)
    if file is None or sent.complete:
        return
    if is_udp(file):
        click.echo("warning: stopped before the last of those datagrams were sent", err=True)
    else:
        name = file if is_file(file) else "the input"
        raise click.ClickException(f"stopped before all of {name} was sent")


def _layout(settings: dict[str, Any]) -> air.Layout:
    """Pop the layout from `settings`. A delay spread or Doppler sizes what no flag fixes."""
    fixed = {each.name: settings.pop(each.name) for each in fields(air.Layout)}
    spread, doppler = settings.pop("delay_spread"), settings.pop("max_doppler")
    if fixed["guard"] is None:
        fixed["guard"] = default_guard(fixed["n"])
    layout = air.Layout(**fixed)
    if spread is None and doppler is None:
        return layout
    to = settings["to"]
    rate = radios_symbol_rate(
        open_sink(to) if isinstance(to, str) else to, settings["oversampling"]
    )
    spacing = rate / layout.n if rate else settings["spacing"]
    try:
        sized, c1_index = air.sized_for(layout, spacing, spread or 0.0, doppler or 0.0)
    except ValueError as error:
        if not rate:
            raise
        raise ValueError(
            f"{error}. The radio's rate= sets the spacing, so change that or --subcarriers"
        ) from None
    if not is_given("c1_index"):
        settings["c1_index"] = c1_index
    return replace(sized, **{name: fixed[name] for name in filter(is_given, fixed)})


def _refuse_unused_flags(file: str | None, code: str | None) -> None:
    uses = dict.fromkeys(("frames", "endless", "seed"), "the test bits: leave out --input")
    if file is None:
        uses = dict.fromkeys(("repeat", "repair"), "a file: give --input")
    elif not is_file(file):
        uses["repeat"] = "a file, not a stream: give its name"
    elif code is None:
        uses["repair"] = "a coded file: give --code"
    for name in filter(is_given, uses):
        raise click.UsageError(f"--{name} is for {uses[name]}, or leave out --{name}")


def _progress(sent: Sent, total: int) -> str:
    return f"{sent.bursts:,}{f' of {total:,}' if total else ''} bursts  {sent.samples:,} samples"


def _summary(
    sent: Sent, transmitter: Transmitter, spacing: float, oversampling: int
) -> dict[str, str]:
    header, layout = transmitter.header, transmitter.header.layout
    sample_rate, share = sent.sample_rate or 0.0, air.data_share(layout)
    # A radio keeps to its own rate. A passband sink reports its audio rate, not the baseband's.
    baseband = oversampling * layout.n * spacing if sent.gain is None else sample_rate
    bits = baseband / oversampling * share * header.frame_bits / layout.data_symbols
    rows = {
        "Frames": f"N = {layout.n}, prefix {layout.prefix}, guard {layout.guard}, "
        f"{layout.qam}-QAM, c1 index {sent.c1_index}",
        "Air": f"{baseband / 1e6:g} MS/s, {bits / 1e6:.3g} Mbit/s, "
        f"data {100 * share:.0f} % of the time",
    }
    if header.code:
        rows["Code"] = f"LDPC at rate {header.code}, in codewords of {header.words.n:,} bits"
    if header.code and isinstance(source := transmitter.source, FileSource) and sent.complete:
        net = 8 * source.size * sample_rate / sent.samples
        rows["File"] = f"{source.size:,} bytes at {net / 1e6:.3g} Mbit/s, after all overhead"
    if sent.datagrams is not None:
        rows["Datagrams"] = f"{sent.datagrams:,} ({sent.datagrams_dropped:,} more dropped)"
    if sent.bytes is not None:
        rows["Bytes"] = f"{sent.bytes:,}"
    if sent.frequency is not None or sent.gain is not None:
        tuned = "" if sent.frequency is None else f" at {sent.frequency / 1e6:g} MHz"
        gain = "" if sent.gain is None else f", gain {sent.gain:g} dB"
        underflows = counted(sent.underflows, "underflow")
        rows["Radio"] = f"{sample_rate / 1e6:g} MS/s{tuned}{gain}, {underflows}"
    return rows | {
        "Sent": f"{counted(sent.bursts, 'burst')}, "
        f"{counted(sent.packets, 'packet')}{early(sent.interrupted)}",
        "Samples": f"{sent.samples:,} ({sent.clipped:,} clipped) in {sent.seconds:.2f} s",
    }
