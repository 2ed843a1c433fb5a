"""`afdm rx`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import click

from afdm_blocks.air.transport.payload_io import STDIO
from afdm_blocks.cli import options
from afdm_blocks.cli.live_page import LivePage
from afdm_blocks.cli.summary import early, print_json, print_rows
from afdm_blocks.cli.transmissions import Announcer
from afdm_blocks.display import counted, hertz, rate
from afdm_blocks.link import Received
from afdm_blocks.link.emulated.settings import Settings, changed
from afdm_blocks.link.radio import diagnosis
from afdm_blocks.link.radio.receiver import DEFAULT_IDLE, Receiver

_PATH = "delay {delay:2}  Doppler {doppler:+z.3f}  {power_db:z5.1f} dB"
_EQUALIZERS = "As for afdm link, if it takes AFDM: a name, or your own as FILE.py:NAME."
_OUTPUTS = "A file, FOLDER/, - for standard output, or udp://[HOST]:PORT. Default: only count."


@click.command("rx", context_settings={"show_default": True})
@click.option("--from", "source", required=True, metavar="SOURCE", help="As afdm tx's DEST.")
@click.option("--output", "file", metavar="FILE", help=_OUTPUTS)
@click.option("--equalizer", default="mmse", metavar="NAME", help=_EQUALIZERS)
@options.param_option
@click.option("--band", type=int, metavar="D", help="Band of lc-bmmse. Default: 16.")
@click.option("--rounds", default=4, metavar="COUNT", help="Rounds of the ep equalizer.")
@click.option("--turbo", default=0, metavar="ROUNDS", help="Turbo rounds for failed bursts.")
@click.option("--oversampling", type=int, metavar="COUNT", help="Value to try first. Default: 2.")
@click.option("--symbol-rate", **options.HERTZ, help="N times the spacing. Default: search.")
@click.option(
    "--offset", **options.HERTZ, help="Carrier offset (CFO) in the samples. Default: search."
)
@click.option("--mirrored/--not-mirrored", default=None, help="I and Q swapped. Default: try both.")
@click.option("--clean/--no-clean", default=True, help="Remove tones, impulses and I/Q imbalance.")
@click.option("--save-channel", metavar="FILE.npz", help="Write the channel, for --channel.")
@click.option("--feedback", metavar="ADDRESS", help="Send a choice of c1 to afdm tx there.")
@click.option("--idle", default=DEFAULT_IDLE, metavar="SECONDS", help="Silence that ends the run.")
@click.option("--forever", is_flag=True, help="Follow one transmission after another.")
@click.option("--log", metavar="FILE", help="Append a line of JSON for each burst.")
@options.replicas_option
@options.placement_option
@click.option("--scope", is_flag=True, help="Serve a live page of the received signal.")
@options.scope_port_option
@options.json_option
def command(
    placement: str,
    scope: bool,
    scope_port: int | None,
    as_json: bool,
    params: dict[str, str],
    **settings: Any,
) -> None:
    """Receive what `afdm tx` sent. A file is written only if it is complete and correct."""
    forever = settings["forever"]
    if forever and options.is_given("idle"):
        raise click.UsageError("--forever waits through any silence: leave out --idle")
    announce = Announcer(forever)
    with LivePage(scope, scope_port) as page:
        with options.exit_codes():
            named = Settings(equalizer=settings["equalizer"])
            settings["equalizer"] = changed(named, options.parsed_params(params)).equalizer
            received = page.run(
                Receiver(**settings), placement, lambda r: progress_text(announce(r))
            )
        _print(announce(received), settings["file"], as_json, forever)
        page.linger(received.interrupted, received.problem)
    if received.problem:
        raise click.ClickException(received.problem)


def _print(received: Received, file: str | None, as_json: bool, forever: bool) -> None:
    if as_json:
        print_json(asdict(received), err=file == "-")
    elif rows := _summary(received, file, forever):
        print_rows(rows, err=file == "-")
    for warning in (*(() if forever else _payload_warnings(received)), *_warnings(received)):
        click.echo(f"warning: {warning}", err=True)


def progress_text(r: Received) -> str:
    if r.snr_db is None:
        return f"searching: {r.samples:,} samples{f'; {r.diagnosis}' if r.diagnosis else ''}"
    ignored = f", {r.bursts_ignored:,} of other transmissions" if r.bursts_ignored else ""
    bursts = f"{r.bursts:,} bursts ({r.bursts_lost:,} lost{ignored})"
    if r.diagnosis:
        return f"{bursts}, now {r.diagnosis}"
    return (
        f"{bursts}  {r.packets:,} packets "
        f"({r.packets_lost:,} lost)  SNR {r.snr_db:.1f} dB  carrier {r.carrier_offset:+z.2f}  "
        f"{counted(r.path_count, 'path')}{f'  BER {rate(r.ber)}' if r.bits else ''}"
        f"{'  clipping' if diagnosis.clipping(r.clipped_share) else ''}"
    )


def _summary(r: Received, file: str | None, forever: bool) -> dict[str, str]:
    rows = {"Source": source} if (source := _source_text(r)) else {}
    if not r.bursts:
        return rows | _removed_rows(r)
    others = f", {r.bursts_ignored:,} of other transmissions" if r.bursts_ignored else ""
    others += f", {r.bursts_repeated:,} repeated" if r.bursts_repeated else ""
    rows |= {
        "Samples": f"{r.samples:,} ({r.samples_lost:,} lost, {r.samples_invalid:,} invalid, "
        f"{r.discontinuities:,} breaks) in {r.seconds:.2f} s{early(r.interrupted)}",
        "Signal": _signal_text(r),
        **_removed_rows(r),
        "Bursts": f"{r.bursts:,} ({r.bursts_lost:,} lost{others})",
        "Packets": f"{r.packets:,} ({r.packets_lost:,} lost)",
        **_channel_rows(r),
    }
    for number, each in enumerate(r.antennas, 1):
        snr = "" if each["snr_db"] is None else f" at an SNR of {each['snr_db']:.1f} dB"
        rows[f"Antenna {number}"] = counted(each["bursts"], "burst") + snr
    if r.bits:
        rows["Bits"] = f"{r.bits:,} ({r.bit_errors:,} wrong, {r.frames_lost:,} frames lost)"
        rows["BER"] = rate(r.ber) if r.bit_errors else "no errors"
    if r.ber_heard is not None:
        rows["BER of received bursts"] = rate(r.ber_heard) if r.ber_heard else "no errors"
    if r.waveforms and len(r.waveforms) > 1:
        rows |= {f"With {name}": _waveform_text(counts) for name, counts in r.waveforms.items()}
    if r.code:
        rows["Code"] = f"LDPC at rate {r.code}"
    if r.datagrams is not None:
        rows["Datagrams"] = f"{r.datagrams:,} ({r.datagrams_lost:,} lost)"
    if r.bytes_delivered is not None:
        rows["Bytes"] = f"{r.bytes_delivered:,} ({r.bytes_lost:,} lost)"
    if forever or len(r.recent) > 1:
        written = f", {counted(r.files_written, 'file')} written" if r.files_written else ""
        rows["Transmissions"] = f"{r.transmissions:,} ({r.transmissions_failed:,} failed){written}"
    elif text := _file_text(r, file):
        rows["File"] = text
    if (saved := r.saved_channel) and saved["file"]:
        rows["Saved channel"] = (
            f"{saved['file']}: {counted(saved['sequences'], 'sequence')} of {saved['steps']:,} "
            f"responses at {hertz(saved['response_rate'])}, {counted(saved['taps'], 'tap')}"
        )
    return rows


def _file_text(r: Received, file: str | None) -> str | None:
    if r.bytes_delivered is not None:
        return r.path
    if r.file == "written":
        name = "standard output" if file == STDIO else r.path or file
        return f"{name}, {r.size:,} bytes, SHA-256 checked"
    if r.file == "checked":
        return f"{r.size:,} bytes, SHA-256 checked; not kept, as there is no --output"
    return r.file if file is None else None


def _waveform_text(counts: Mapping[str, Any]) -> str:
    parts = []
    if counts.get("bits"):
        ber = f"BER {rate(counts['ber'])}" if counts["bit_errors"] else "no errors"
        parts.append(f"{ber} ({counts['bit_errors']:,} of {counts['bits']:,} bits wrong)")
    if "packets" in counts:
        parts.append(f"{counted(counts['packets'], 'packet')} ({counts['packets_lost']:,} lost)")
    return ", ".join(parts) or "nothing received"


def _removed_rows(r: Received) -> dict[str, str]:
    removed = []
    for tone in r.tones:
        hz = tone["frequency_hz"]
        where = f" at {tone['frequency']:+.6f} fs" if hz is None else f" at {hz:+z,.0f} Hz"
        where *= tone["kind"] != "DC offset"
        removed.append(f"{tone['kind']}{where}, {tone['level_dbfs']:z.1f} dBFS")
    if r.iq_gain_db is not None:
        removed.append(f"I/Q imbalance of {r.iq_gain_db:+z.2f} dB and {r.iq_phase_deg:+z.1f}°")
    if r.impulses:
        removed.append(f"{counted(r.impulses, 'impulse')}, {counted(r.samples_blanked, 'sample')}")
    return {"Removed" + f" {i + 1}" * (len(removed) > 1): text for i, text in enumerate(removed)}


def _payload_warnings(r: Received) -> Iterator[str]:
    """Of a run that was for one transmission, and has not failed."""
    if r.problem:
        return
    has_gaps = r.content == "file" or (r.content == "bytes" and r.bytes_lost)
    if has_gaps and r.file in ("incomplete", "corrupt"):
        yield f"what was sent did not arrive whole: {diagnosis.what_lacks(asdict(r))}"
    if r.stream_ended is False and not r.interrupted:
        yield (
            "the end of the stream did not come, so more may be lost than is counted. With "
            "--forever the receiver waits for a transmitter that has died"
        )
    if r.bursts_ignored:
        others = counted(r.bursts_ignored, "burst")
        yield f"{others} of other transmissions went unused: --forever follows them all"


def _warnings(r: Received) -> Iterator[str]:
    if r.cut_short and r.frames_lost and not r.problem:
        yield (
            "the samples stop in the middle of a burst, and the BER counts the frames that are "
            "missing: is the recording truncated?"
        )
    if r.clock_beyond is not None:
        yield (
            f"the sample clock is off by {r.clock_beyond:+,.0f} ppm, more than a crystal would "
            "be, and bits may be lost to it: the sample rate of the transmitter or the receiver "
            "is probably not the one stated, as when a radio rounds it"
        )
    if r.bursts and (clipping := diagnosis.clipping(r.clipped_share)):
        yield clipping
    if r.echo_advice and r.packets_lost and not r.problem:
        yield f"the signal has {r.echo_advice}"
    if r.saved_channel:
        yield from r.saved_channel["warnings"]


def _source_text(r: Received) -> str:
    parts = (
        r.sample_rate and hertz(r.sample_rate, "S/s"),
        r.frequency and f"at {r.frequency / 1e6:.9g} MHz",
        r.gain is not None and f"gain {r.gain:g} dB",
        r.overflows is not None and counted(r.overflows, "overflow"),
    )
    return ", ".join(each for each in parts if each)


def _signal_text(r: Received) -> str:
    parts = (
        r.symbol_rate and f"symbol rate {r.symbol_rate:,.{0 if r.symbol_rate > 1e5 else 2}f} Hz",
        f"{r.samples_per_symbol:.6g} samples a symbol",
        r.level_dbfs is not None and f"{r.level_dbfs:z.1f} dBFS",
        r.mirrored and "mirrored (are I and Q swapped?)",
    )
    return ", ".join(each for each in parts if each)


def _channel_rows(r: Received) -> dict[str, str]:
    if r.snr_db is None:
        return {}
    offset = "" if r.carrier_offset_hz is None else f" ({r.carrier_offset_hz:+z,.0f} Hz)"
    widths = f", widths {', '.join(map(str, r.widths))}" if r.widths else ""
    clock = "unknown, as the symbol rate is an estimate"
    return {
        "SNR": f"{r.snr_db:.1f} dB",
        "Carrier offset": f"{r.carrier_offset:+z.3f} subcarriers{offset}",
        "Clock offset": clock if r.clock_offset is None else f"{r.clock_offset:+z.1f} ppm",
        "Paths": f"{r.path_count} in the last burst, at c1 index {r.c1_index}{widths}",
        **{f"  {number}": _PATH.format(**path) for number, path in enumerate(r.paths, 1)},
    }
