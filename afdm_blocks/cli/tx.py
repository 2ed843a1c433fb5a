"""`afdm tx`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, fields, replace
from typing import Any

import click

from afdm_blocks import air
from afdm_blocks.air.format.codewords import DEFAULT_REPAIR
from afdm_blocks.air.format.layout import DEFAULT_C1_INDEX, default_guard
from afdm_blocks.air.format.pilots import WAVEFORMS
from afdm_blocks.air.format.pulse import DEFAULT_OVERSAMPLING
from afdm_blocks.air.transport.payload_io import is_file, is_udp
from afdm_blocks.blocks import FileSource
from afdm_blocks.blocks.air.pulse_shaper import DEFAULT_BACKOFF
from afdm_blocks.cli import options
from afdm_blocks.cli.options import is_given, setting_option
from afdm_blocks.cli.summary import early, print_json, print_rows
from afdm_blocks.display import counted, hertz, progress_line
from afdm_blocks.frontends import open_sink
from afdm_blocks.link.radio.transmitter import (
    DEFAULT_FRAMES,
    Sent,
    Transmitter,
    chosen_rolloff,
    radios_symbol_rate,
    symbol_rate_of,
)
from afdm_blocks.runtime.user_warnings import show_line

_LAYOUT = air.Layout()
#: A converter that clips more than this share of the samples puts power outside the band.
_HARMLESS_CLIPPING = 1e-4


def _list_of(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The click type for one value, or for a list of them with commas between."""

    def items(value: Any) -> Any:
        if isinstance(value, str) and "," in value:
            return [convert(each.strip()) for each in value.split(",")]
        return convert(value)

    return items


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
@click.option(
    "--waveform",
    default="afdm",
    type=_list_of(click.Choice(WAVEFORMS, case_sensitive=False)),
    metavar="NAME",
    help="afdm, ofdm, otfs or ocdm. The bursts take a list in turn: afdm,ofdm.",
)
@click.option("--bandwidth", **options.HERTZ, help="Whole occupied width: 2MHz.")
@click.option(
    "--rolloff",
    type=float,
    metavar="SHARE",
    help="0.15 to 0.5. Default: 0.5; 0.2 with --bandwidth.",
)
@click.option("--rate", **options.HERTZ, help="Sample rate: any that holds the signal.")
@setting_option(
    "code",
    type=_list_of(options.typed("code")),
    help="LDPC rate, or a list. Default: none; 1/2 for a stream, or a file in version 3.",
)
@click.option(
    "--repair", default=DEFAULT_REPAIR, metavar="SHARE", help="Repair packets per source packet."
)
@click.option(
    "--max-delay",
    type=float,
    metavar="SECONDS",
    help="Drop datagrams that would wait longer for the air. Default: 1 for a radio.",
)
@click.option("--repeat", default=1, metavar="COUNT", help="Times to send the file.")
@setting_option("frames", default=DEFAULT_FRAMES, help="Frames of test bits.")
@click.option("--endless", is_flag=True, help="Send test bits until Ctrl-C.")
@click.option("--seed", default=0, metavar="SEED", help="Seed of the test bits.")
@setting_option("qam", type=_list_of(options.typed("qam")), help="4, 16, 64 or 256, or a list.")
@click.option("--subcarriers", "n", default=_LAYOUT.n, metavar="N", help="From 64 to 4096.")
@setting_option("delay_spread", help="Maximum excess delay, not RMS: 5us. Sets prefix, guard, c1.")
@setting_option("max_doppler", help="Largest Doppler shift of any path. Sets prefix, guard, c1.")
@click.option("--prefix", default=_LAYOUT.prefix, metavar="SYMBOLS", help="Delay spread + 10.")
@click.option("--guard", type=int, metavar="SYMBOLS", help="Each side of the pilot. Default: 23.")
@click.option(
    "--burst-frames",
    default=_LAYOUT.burst_frames,
    type=_list_of(click.INT),
    metavar="COUNT",
    help="16 to 256, or a list.",
)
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
    _refuse_unused_flags(file, settings)
    if endless:
        settings["frames"] = None
    with options.exit_codes():
        layouts = _layouts(settings)
        transmitter = Transmitter(layout=layouts, **settings)
        if is_given("repair") and not transmitter.header.code:
            raise ValueError("--repair is for a coded file: give --code, or leave out --repair")
        sent = _run(transmitter, placement)
    err = getattr(transmitter.sink, "uses_stdout", False)
    if as_json:
        print_json(asdict(sent), err)
    else:
        print_rows(_summary(sent, transmitter), err)
    if not sent.clipped and sent.beyond > _HARMLESS_CLIPPING * sent.samples:
        click.echo(
            f"warning: {100 * sent.beyond / sent.samples:.2g} % of the samples pass ±1, where a "
            "radio would clip them: raise --backoff",
            err=True,
        )
    if file is None or sent.complete:
        return
    if is_udp(file):
        click.echo("warning: stopped before the last of those datagrams were sent", err=True)
    else:
        name = file if is_file(file) else "the input"
        raise click.ClickException(f"stopped before all of {name} was sent")


def _run(transmitter: Transmitter, placement: str) -> Sent:
    """Run under a progress line, and warn of an overload as soon as there is one."""
    warned = False

    def check(sent: Sent) -> Sent:
        nonlocal warned
        if sent.overloaded and not warned:
            warned = True
            show_line(f"warning: {_overload(sent)}")
        return sent

    total = transmitter.header.bursts
    with progress_line() as show:
        return check(transmitter.run(placement, lambda sent: show(_progress(check(sent), total))))


def _overload(sent: Sent) -> str:
    outcome = "In real time they queue up, and --max-delay bounds their wait"
    if sent.datagrams_dropped:
        outcome = "Those that would wait too long are dropped and counted"
    return (
        "datagrams come faster than they can be sent: the link carries at most "
        f"{hertz(sent.bit_rate or 0, 'bit/s')}. {outcome}. Send less, or raise --qam, the rate of "
        "--code or the bandwidth"
    )


def _layouts(settings: dict[str, Any]) -> list[air.Layout]:
    """Pop the layouts from `settings`: one, or as many as it takes for its lists to repeat."""
    lists = {name: settings[name] for name in ("qam", "burst_frames")}
    lists = {name: each if isinstance(each, list) else [each] for name, each in lists.items()}
    settings |= {name: each[0] for name, each in lists.items()}
    first, count = _layout(settings), math.lcm(*map(len, lists.values()))
    return [
        replace(first, **{name: each[s % len(each)] for name, each in lists.items()})
        for s in range(count)
    ]


def _layout(settings: dict[str, Any]) -> air.Layout:
    """Pop the layout from `settings`. A delay spread or Doppler sizes what no flag fixes."""
    fixed = {each.name: settings.pop(each.name) for each in fields(air.Layout)}
    spread, doppler = settings.pop("delay_spread"), settings.pop("max_doppler")
    if fixed["guard"] is None:
        fixed["guard"] = default_guard(fixed["n"])
    layout = air.Layout(**fixed)
    if spread is None and doppler is None:
        return layout
    to, bandwidth, rate = settings["to"], settings["bandwidth"], None
    spacing, mend = settings["spacing"], ""
    if bandwidth is not None:
        rate = symbol_rate_of(
            layout.n, 0, bandwidth, chosen_rolloff(bandwidth, settings["rolloff"])
        )
        mend = "--bandwidth"
    elif settings["rate"] is None:
        sink = open_sink(to) if isinstance(to, str) else to
        rate, mend = radios_symbol_rate(sink, settings["oversampling"]), "The radio's rate="
    spacing = rate / layout.n if rate else spacing
    try:
        sized, c1_index = air.sized_for(layout, spacing, spread or 0.0, doppler or 0.0)
    except ValueError as error:
        if not rate:
            raise
        raise ValueError(
            f"{error}. {mend} sets the spacing, so change that or --subcarriers"
        ) from None
    if not is_given("c1_index"):
        settings["c1_index"] = c1_index
    return replace(sized, **{name: fixed[name] for name in filter(is_given, fixed)})


def _refuse_unused_flags(file: str | None, settings: dict[str, Any]) -> None:
    for flag, replaced in (("bandwidth", "spacing"), ("rate", "oversampling")):
        if settings[flag] is not None and is_given(replaced):
            raise click.UsageError(f"--{flag} takes the place of --{replaced}: give one of them")
    uses = dict.fromkeys(("frames", "endless", "seed"), "the test bits: leave out --input")
    if file is None:
        uses = dict.fromkeys(("repeat", "repair"), "a file: give --input")
    elif not is_file(file):
        uses["repeat"] = "a file, not a stream: give its name"
    for name in filter(is_given, uses):
        raise click.UsageError(f"--{name} is for {uses[name]}, or leave out --{name}")


def _progress(sent: Sent, total: int) -> str:
    line = f"{sent.bursts:,}{f' of {total:,}' if total else ''} bursts  {sent.samples:,} samples"
    dropped = sent.datagrams_dropped
    return f"{line}  {counted(dropped, 'datagram')} dropped" if dropped else line


def _either(values: Iterable[object]) -> str:
    return " or ".join(map(str, dict.fromkeys(values)))


def _summary(sent: Sent, transmitter: Transmitter) -> dict[str, str]:
    header, cycle, layout = transmitter.header, transmitter.cycle, transmitter.header.layout
    sample_rate, bandwidth, net = sent.sample_rate or 0.0, sent.bandwidth or 1.0, sent.bit_rate or 0
    lengths = [each.length or layout.burst_frames for each in cycle]
    symbols = sum(air.burst_slots(layout, each) for each in lengths) * layout.frame_length
    bits = sum(count * each.frame_bits for count, each in zip(lengths, cycle, strict=True))
    symbol_rate = bandwidth / (1 + header.rolloff)
    papr = "" if sent.papr_db is None else f", PAPR {sent.papr_db:.1f} dB"
    rows = {
        "Frames": f"N = {layout.n}, prefix {layout.prefix}, guard {layout.guard}, "
        f"{_either(each.layout.qam for each in cycle)}-QAM, c1 index {sent.c1_index}",
        "Air": f"{symbol_rate * transmitter.samples_per_symbol / 1e6:g} MS/s, "
        f"{symbol_rate * bits / symbols / 1e6:.3g} Mbit/s, "
        f"data {100 * sum(lengths) * layout.data_symbols / symbols:.0f} % of the time",
        "Signal": f"{_either(each.waveform for each in cycle)}, {hertz(bandwidth)} wide at a "
        f"roll-off of {header.rolloff:g}{papr}, version {sent.version}",
        "Net rate": f"{hertz(net, 'bit/s')}, or {net / bandwidth:.3f} bit/s/Hz",
    }
    if coded := [each for each in cycle if each.code]:
        rows["Code"] = (
            f"LDPC at rate {_either(each.code for each in coded)}, in codewords of "
            f"{_either(f'{each.words.n:,}' for each in coded)} bits"
        )
    if header.code and isinstance(source := transmitter.source, FileSource) and sent.complete:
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
