"""`afdm rx`."""

import sys
import time
from contextlib import AbstractContextManager, ExitStack, redirect_stdout, suppress
from dataclasses import asdict
from functools import partial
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
    scope_port_option,
)
from afdm_blocks.display import is_watched, progress_line
from afdm_blocks.link import Received
from afdm_blocks.link.emulated.settings import Settings, changed
from afdm_blocks.link.radio.receiver import DEFAULT_IDLE, Receiver
from afdm_blocks.link.units import exact
from afdm_blocks.runtime import Running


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
@click.option("--scope", is_flag=True, help="Serve a live page of what the receiver hears.")
@scope_port_option
@json_option
def command(
    placement: str,
    scope: bool,
    scope_port: int | None,
    as_json: bool,
    params: dict[str, str],
    **settings: Any,
) -> None:
    """Receive what `afdm tx` sent. A file is written only if it is whole and right."""
    scope = scope or scope_port is not None
    with ExitStack() as page:
        with exit_codes():
            equalizer = changed(
                Settings(equalizer=settings["equalizer"]), parsed_params(params)
            ).equalizer
            receiver = Receiver(**settings | {"equalizer": equalizer})
            run = partial(receiver.run, placement)
            if scope:
                running = page.enter_context(_watched(receiver, placement, scope_port))
                run = partial(receiver.wait, running)
            with progress_line() as show:
                received = run(lambda so_far: show(rx_summary.progress(so_far)))
        _print(received, settings["file"], as_json)
        if scope and is_watched() and not received.interrupted:
            _linger(received)
    if received.problem:
        raise click.ClickException(received.problem)


def _watched(
    receiver: Receiver, placement: str, port: int | None
) -> AbstractContextManager[Running]:
    try:
        from afdm_blocks.scope.page import watched
    except ModuleNotFoundError as error:
        raise click.UsageError(str(error)) from error
    return watched(receiver, placement, port)


def _print(received: Received, file: str | None, as_json: bool) -> None:
    with redirect_stdout(sys.stderr if file == "-" else sys.stdout):
        if as_json:
            print_json(asdict(received))
        elif rows := rx_summary.summary(received, file):
            print_rows(rows)
    for warning in rx_summary.warnings(received):
        click.echo(f"warning: {warning}", err=True)


def _linger(received: Received) -> None:
    """A recording is over before anyone has opened its page."""
    outcome = f"Failed: {received.problem}.\n" if received.problem else ""
    click.echo(f"{outcome}The page stays up until Ctrl-C.", err=True)
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(1)
