"""`afdm rx`."""

import time
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from typing import Any

import click

from afdm_blocks.cli import options, rx_summary
from afdm_blocks.cli.display import print_json, print_rows
from afdm_blocks.display import is_watched, progress_line
from afdm_blocks.link import Received
from afdm_blocks.link.emulated.settings import Settings, changed
from afdm_blocks.link.radio.receiver import DEFAULT_IDLE, Receiver
from afdm_blocks.link.units import exact


def _hertz(text: str) -> float:
    """Parse a frequency: with a unit as in afdm link, or as in an address, like 8k or 3.84M."""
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
@options.param_option
@click.option("--band", type=int, metavar="D", help="Band of lc-bmmse. Default: 16.")
@click.option("--rounds", default=4, metavar="COUNT", help="Rounds of the ep equalizer.")
@click.option("--turbo", default=0, metavar="ROUNDS", help="Turbo rounds for failed bursts.")
@click.option("--oversampling", type=int, metavar="COUNT", help="Value to try first. Default: 2.")
@click.option("--symbol-rate", **_HERTZ, help="N times the spacing. Default: search.")
@click.option("--offset", **_HERTZ, help="Carrier offset (CFO) in the samples. Default: search.")
@click.option("--mirrored/--not-mirrored", default=None, help="I and Q swapped. Default: try both.")
@click.option("--feedback", metavar="ADDRESS", help="Send a choice of c1 to afdm tx there.")
@click.option("--idle", default=DEFAULT_IDLE, metavar="SECONDS", help="Silence that ends the run.")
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
    scope = scope or scope_port is not None
    with ExitStack() as page:
        with options.exit_codes():
            named = Settings(equalizer=settings["equalizer"])
            settings["equalizer"] = changed(named, options.parsed_params(params)).equalizer
            receiver = Receiver(**settings)
            run = partial(receiver.run, placement)
            if scope:
                watched = options.scope_page().watched(receiver, placement, scope_port)
                run = partial(receiver.wait, page.enter_context(watched))
            with progress_line() as show:
                received = run(lambda so_far: show(rx_summary.progress(so_far)))
        _print(received, settings["file"], as_json)
        if scope and is_watched() and not received.interrupted:
            _linger(received)
    if received.problem:
        raise click.ClickException(received.problem)


def _print(received: Received, file: str | None, as_json: bool) -> None:
    if as_json:
        print_json(asdict(received), err=file == "-")
    elif rows := rx_summary.summary(received, file):
        print_rows(rows, err=file == "-")
    for warning in rx_summary.warnings(received):
        click.echo(f"warning: {warning}", err=True)


def _linger(received: Received) -> None:
    """Keep the page up, since a recording is over before anyone has opened it."""
    outcome = f"Failed: {received.problem}.\n" if received.problem else ""
    click.echo(f"{outcome}The page stays up until Ctrl-C.", err=True)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
