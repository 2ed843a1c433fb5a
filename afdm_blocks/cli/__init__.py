"""The `afdm` command."""

import importlib
import os
import sys
from collections.abc import Sequence

import click

from afdm_blocks import __version__

#: Each is the `command` of the module of that name. `afdm --help` imports none of them.
_COMMANDS = {
    "link": "Run the emulated link and count its errors.",
    "tune": "Choose c1 and the widths for a channel, and predict the BER.",
    "sweep": "Measure BER curves, and write them as CSV, JSON and a plot.",
    "tx": "Send a file, a stream or test bits, to a radio or a recording.",
    "rx": "Receive what `afdm tx` sent.",
    "station": "Run one end of a two-way link, for IP or UDP.",
    "channel": "Put any samples through fading, Doppler, impairments and noise.",
    "sense": "Find the range and speed of targets.",
    "gnuradio": "Install the blocks for GNU Radio Companion.",
    "keys": "Make a key pair for each part of a flowgraph.",
}


class _Afdm(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        # The matrices here are small, and idle BLAS threads spin on the cores that the blocks need.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            # Not at the top, since it loads NumPy, which is slow and reads that variable.
            from afdm_blocks.runtime.interrupts import terminations_interrupt
            from afdm_blocks.runtime.user_warnings import show_warnings_plainly

            show_warnings_plainly()
            with terminations_interrupt():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            raise click.Abort from None  # Click would print an empty line first.


@click.group(cls=_Afdm, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="afdm-blocks")
def _afdm() -> None:
    """AFDM links made of streaming blocks."""


def main(args: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake exits 2 and a failed run exits 1, each with one line."""
    try:
        sys.exit(_afdm.main(args, "afdm", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        click.echo(f"afdm: {' '.join(error.format_message().split())}", err=True)
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        click.echo("afdm: aborted", err=True)
        sys.exit(130)
