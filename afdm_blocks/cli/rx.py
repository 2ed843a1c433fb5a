"""`afdm rx`."""

from dataclasses import asdict
from typing import Any

import click

from afdm_blocks.cli.display import early, print_json, print_rows
from afdm_blocks.cli.options import (
    exit_codes,
    json_option,
    param_option,
    parsed_params,
    placement_option,
)
from afdm_blocks.display import counted, progress_line, rate
from afdm_blocks.link.receiver import DEFAULT_IDLE, Received, Receiver
from afdm_blocks.link.settings import Settings, changed

_EQUALIZERS = "As for afdm link, if it takes AFDM: a name, or your own as FILE.py:NAME."
_PATH = "delay {delay:2}  Doppler {doppler:+z.3f}  {power_db:z5.1f} dB"


@click.command("rx", context_settings={"show_default": True})
@click.option("--from", "source", required=True, metavar="SOURCE", help="As afdm tx's DEST.")
@click.option("--output", "file", metavar="FILE", help="Default: count errors in the test bits.")
@click.option("--equalizer", default="mmse", metavar="NAME", help=_EQUALIZERS)
@param_option
@click.option("--band", type=int, metavar="D", help="Band of lc-bmmse. Default: 16.")
@click.option("--rounds", default=4, metavar="COUNT", help="Rounds of the ep equalizer.")
@click.option("--oversampling", type=int, metavar="COUNT", help="Default: as recorded, or else 2.")
@click.option("--feedback", metavar="ADDRESS", help="Send a choice of c1 to afdm tx there.")
@click.option("--idle", default=DEFAULT_IDLE, metavar="SECONDS", help="Silence that ends the run.")
@click.option("--replicas", default=1, metavar="COUNT", help="Copies of the equalizer.")
@placement_option
@json_option
def command(placement: str, as_json: bool, params: dict[str, str], **settings: Any) -> None:
    """Receive what `afdm tx` sent. A file is written only if it is whole and right."""
    with exit_codes():
        equalizer = changed(
            Settings(equalizer=settings["equalizer"]), parsed_params(params)
        ).equalizer
        receiver = Receiver(**settings | {"equalizer": equalizer})
        with progress_line() as show:
            received = receiver.run(placement, lambda so_far: show(_progress(so_far)))
    if as_json:
        print_json(asdict(received))
    elif received.bursts:
        print_rows(_summary(received, settings["file"]))
    if received.problem:
        raise click.ClickException(received.problem)
    if received.cut_short and received.frames_lost:
        click.echo(
            "warning: the samples stop in the middle of a burst, and the BER counts the frames "
            "that are missing: is the recording truncated?",
            err=True,
        )


def _progress(r: Received) -> str:
    if r.snr_db is None:
        return f"searching: {r.samples:,} samples"
    return (
        f"{r.bursts:,} bursts ({r.bursts_lost:,} lost)  {r.packets:,} packets "
        f"({r.packets_lost:,} lost)  SNR {r.snr_db:.1f} dB  carrier {r.carrier_offset:+z.2f}  "
        f"{counted(r.path_count, 'path')}{f'  BER {rate(r.ber)}' if r.bits else ''}"
    )


def _summary(r: Received, file: str | None) -> dict[str, str]:
    others = f", {r.bursts_ignored:,} of other transmissions" if r.bursts_ignored else ""
    rows = {
        "Samples": f"{r.samples:,} ({r.samples_lost:,} lost, {r.samples_invalid:,} invalid, "
        f"{r.discontinuities:,} breaks) in {r.seconds:.2f} s{early(r.interrupted)}",
        "Bursts": f"{r.bursts:,} ({r.bursts_lost:,} lost{others})",
        "Packets": f"{r.packets:,} ({r.packets_lost:,} lost)",
    }
    if r.snr_db is not None:
        hertz = "" if r.carrier_offset_hz is None else f" ({r.carrier_offset_hz:+z,.0f} Hz)"
        rows["SNR"] = f"{r.snr_db:.1f} dB"
        rows["Carrier offset"] = f"{r.carrier_offset:+z.3f} subcarriers{hertz}"
        rows["Clock offset"] = f"{r.clock_offset:+z.1f} ppm"
        rows["Paths"] = f"{r.path_count} in the last burst, at c1 index {r.c1_index}"
        for number, path in enumerate(r.paths, 1):
            rows[f"  {number}"] = _PATH.format(**path)
    if r.bits:
        rows["Bits"] = f"{r.bits:,} ({r.bit_errors:,} wrong, {r.frames_lost:,} frames lost)"
        rows["BER"] = rate(r.ber) if r.bit_errors else "no errors"
    if r.file == "written":
        rows["File"] = f"{file}, {r.size:,} bytes, SHA-256 checked"
    return rows
