"""`afdm rx`."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import Any

import click

from afdm_blocks.cli import rx_summary
from afdm_blocks.cli.display import print_json, print_rows
from afdm_blocks.cli.options import (
    exit_codes,
    json_option,
    param_option,
    parsed_params,
    placement_option,
)
from afdm_blocks.display import progress_line
from afdm_blocks.link.receiver import DEFAULT_IDLE, Receiver
from afdm_blocks.link.settings import Settings, changed
from afdm_blocks.link.units import exact


def _hertz(text: str) -> float:
    """As for afdm link, or as in an address: 8k and 3.84M."""
    try:
        return float(exact("it", f"{text}Hz" if text.endswith(("k", "M", "G")) else text, "Hz"))
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


_EQUALIZERS = "As for afdm link, if it takes AFDM: a name, or your own as FILE.py:NAME."
_OUTPUTS = "A file, - for standard output, or udp://[HOST]:PORT. Default: count errors."
_HERTZ: dict[str, Any] = {"type": _hertz, "metavar": "HZ"}


@click.command("rx", context_settings={"show_default": True})
@click.option("--from", "source", required=True, metavar="SOURCE", help="As afdm tx's DEST.")
@click.option("--output", "file", metavar="FILE", help=_OUTPUTS)
@click.option("--equalizer", default="mmse", metavar="NAME", help=_EQUALIZERS)
@param_option
@click.option("--band", type=int, metavar="D", help="Band of lc-bmmse. Default: 16.")
@click.option("--rounds", default=4, metavar="COUNT", help="Rounds of the ep equalizer.")
@click.option("--turbo", default=0, metavar="ROUNDS", help="More, for coded bursts that fail.")
@click.option("--oversampling", type=int, metavar="COUNT", help="To try first. Default: 2.")
@click.option("--symbol-rate", **_HERTZ, help="N times the spacing. Default: search.")
@click.option("--offset", **_HERTZ, help="Of the carrier within the samples. Default: search.")
@click.option("--mirrored/--not-mirrored", default=None, help="I and Q swapped. Default: try both.")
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
            received = receiver.run(placement, lambda so_far: show(rx_summary.progress(so_far)))
    with redirect_stdout(sys.stderr if settings["file"] == "-" else sys.stdout):
        if as_json:
            print_json(asdict(received))
        elif rows := rx_summary.summary(received, settings["file"]):
            print_rows(rows)
    for warning in rx_summary.warnings(received):
        click.echo(f"warning: {warning}", err=True)
    if received.problem:
        raise click.ClickException(received.problem)
