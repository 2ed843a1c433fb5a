"""`afdm sweep`."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import click

from afdm_blocks import sweep
from afdm_blocks.cli.display import counted, print_json, progress_line, rate
from afdm_blocks.cli.options import exit_codes, flag, json_option, param_option
from afdm_blocks.link.settings import SPECS
from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep import outputs
from afdm_blocks.sweep.axes import DEFAULT_EBN0, FIELDS, HOLD, read_axes
from afdm_blocks.sweep.runner import DEFAULT_MAX_FRAMES, DEFAULT_PRECISION

_HELP = {
    "ebn0": f"Eb/N0. Default: {DEFAULT_EBN0}, or 15 beside another axis.",
    "hold": f"Frames a draw. Default: {HOLD}, or a burst of 128 with estimated csi.",
    "widths": "Fixes the widths, in the order of the paths. An axis is 4,7,3/5,5,5.",
}


def _axis_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, value in reversed(FIELDS.items()):
        default = "" if value is None else f"  [default: {shown(value)}]"
        command = click.option(
            flag(name),
            multiple=True,
            metavar=SPECS[name].metavar,
            help=_HELP.get(name, SPECS[name].help + default),
        )(command)
    return command


@click.command("sweep")
@click.option("--out", metavar="DIR", help="Default: a folder here, named from the settings.")
@click.option(
    "--max-frames", type=int, help=f"The cap on each point.  [default: {DEFAULT_MAX_FRAMES}]"
)
@click.option(
    "--precision",
    type=float,
    metavar="SHARE",
    help="Stop a point when its interval is within this share of its BER.  "
    f"[default: {DEFAULT_PRECISION}]",
)
@click.option(
    "--frames", type=click.IntRange(1), help="Exactly so many a point, in place of those two."
)
@click.option("--semi-analytic", is_flag=True, help="Average the predicted BER over the draws.")
@click.option("--workers", type=int, help="Local processes. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--batch", type=int, metavar="FRAMES", help="Frames a message.")
@json_option
@_axis_options
@param_option
def command(
    out: str | None, frames: int | None, as_json: bool, params: dict[str, str], **flags: Any
) -> None:
    """Measure BER curves, and write them as CSV, JSON and a plot.

    Any setting of the link can be an axis: give it a list (afdm,ofdm) or a range
    (START:STEP:STOP, the stop included). The same command resumes after Ctrl-C or a kill.
    """
    settings = {name: texts[-1] for name in FIELDS if (texts := flags[name])}
    options = {name: v for name, v in flags.items() if name not in FIELDS and v is not None}
    for name in settings:
        if len(flags[name]) > 1:
            raise click.UsageError(f"{flag(name)} is given twice: give one list")
    settings |= params
    if frames is not None:
        if options.keys() & {"max_frames", "precision"}:
            raise click.UsageError("--frames fixes the count: leave out --max-frames, --precision")
        options |= {"max_frames": frames, "precision": 0}

    interrupted = False
    with exit_codes(), progress_line() as show:
        folder = out or _default_folder(settings)
        try:
            results = sweep.run(
                out=folder, progress=lambda p: show(_line(p)), **options, **settings
            )
        except sweep.Interrupted as stopped:
            results, interrupted = stopped.results, True
        except OSError as error:
            raise click.ClickException(f"the sweep in {folder} failed: {error}") from error
    if as_json:
        print_json({**outputs.as_json(results), "out": folder})
    else:
        _print_table(results)
    for note in results.notes:
        click.echo(note, err=True)
    click.echo(f"Wrote {', '.join(outputs.NAMES)} in {shown(folder)}", err=True)
    if interrupted:
        click.echo("Interrupted: the same command resumes.", err=True)
        raise SystemExit(130)


def _default_folder(settings: dict[str, str]) -> str:
    """The same for commands that differ only in Eb/N0 or in when they stop."""
    axes = {**read_axes(settings), "ebn0": None}
    # The first release's folders must still be found: it had fewer settings, and this number.
    for name in FIELDS:
        if not SPECS[name].original and axes[name] == (FIELDS[name],):
            del axes[name]
    tag = hashlib.sha256(json.dumps(["0.1.0", axes]).encode()).hexdigest()
    return f"afdm-sweep-{tag[:8]}"


def _line(progress: sweep.Progress) -> str:
    done, points, frames, left, workers = progress
    doing = counted(workers, "worker") if workers else "waiting for workers"
    return f"{done} of {points} points  {frames:,} frames, at most {left:,} more  {doing}"


def _print_table(results: sweep.Results) -> None:
    names = [*(name for name in results.axes if name != "ebn0"), "ebn0"]
    estimate = "semi-analytic BER" if results.semi_analytic else "BER"
    rows = [[*names, "frames", "draws", "errors", estimate, "95 % interval", "predicted", "stop"]]
    for p in results.points:
        ber = rate(p.ber) if p.ber or not p.frames else f"< {p.ci_high:.2e}"
        rows.append(
            [
                *("-" if name in p.unused else shown(p.settings[name]) for name in names),
                *(f"{p.frames:,}", f"{p.draws:,}" if p.draws else "-", f"{p.bit_errors:,}", ber),
                f"{p.ci_low:.2e} to {p.ci_high:.2e}" if p.ber else "-",
                rate(p.predicted_ber or None),
                p.stop,
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
