"""`afdm sweep`."""

import hashlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from afdm_blocks import sweep
from afdm_blocks.cli import options
from afdm_blocks.cli.options import flags, setting_option
from afdm_blocks.cli.summary import print_json
from afdm_blocks.parts.origin import shown
from afdm_blocks.radar.settings import OWN, SPECS, is_radar
from afdm_blocks.sweep import outputs
from afdm_blocks.sweep.axes import DEEP_HOLD, DEFAULT_EBN0, FIELDS, HOLD, RADAR_FIELDS, read_axes
from afdm_blocks.sweep.results import as_text
from afdm_blocks.sweep.runner import DEFAULT_MAX_FRAMES, DEFAULT_PRECISION

_HELP = {
    "ebn0": f"Eb/N0. Default: {DEFAULT_EBN0}, or 15 beside another axis.",
    "hold": f"Frames per channel realization. Default: {HOLD}; {DEEP_HOLD} with --deep-fades; "
    "128 with estimated csi.",
    "widths": "Fixes the widths, in the order of the paths. An axis is 4,7,3/5,5,5.",
}
_PICTURES = (".pdf", ".eps", ".svg", ".png")


def _write_ieee(results: sweep.Results, file: str) -> None:
    from afdm_blocks.sweep.plot import pictures

    (picture,) = pictures(results, [Path(file).suffix[1:].lower()], style="ieee")
    Path(file).write_bytes(picture)


#: By its option, what writes each file that can be asked for beside the folder.
_EXPORTS: dict[str, Callable[[sweep.Results, str], object]] = {
    "matlab": sweep.Results.to_matlab,
    "ieee": _write_ieee,
    "pgfplots": sweep.Results.to_pgfplots,
}


def _axis_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, value in reversed({**FIELDS, **OWN}.items()):
        default = "" if value is None else f"  [default: {shown(value)}]"
        alone: dict[str, Any] = {"is_flag": False, "flag_value": "yes"}
        command = click.option(
            *flags(name),
            name,
            multiple=True,
            metavar=SPECS[name].metavar,
            help=_HELP.get(name, SPECS[name].help + default),
            **(alone if SPECS[name].kind is bool else {}),
        )(command)
    return command


@click.command("sweep", cls=options.Grouped)
@click.option("--out", metavar="DIR", help="Default: a folder here, named from the settings.")
@click.option(
    "--max-frames",
    type=options.typed("frames"),
    metavar="COUNT",
    help=f"The cap on each point's frames.  [default: {DEFAULT_MAX_FRAMES}]",
)
@click.option(
    "--precision",
    type=float,
    metavar="SHARE",
    help="Stop a point when its interval is within this share of its BER.  "
    f"[default: {DEFAULT_PRECISION}]",
)
@setting_option("frames", default=None, help="Exact frames per point, with no cap or precision.")
@click.option(
    "--stop-on",
    metavar="METRIC",
    help="What --precision is for: ber, fer or one of --metrics.  "
    "[default: ber, or fer with a code]",
)
@click.option(
    "--metrics",
    metavar="NAME,...",
    help="Columns of your --blocks to measure too, each as a mean with its interval.",
)
@click.option("--matlab", metavar="FILE", help="Write the results to this .mat file too.")
@click.option(
    "--ieee", metavar="FILE", help="Draw the curves for print too, one column wide, as FILE.pdf."
)
@click.option("--pgfplots", metavar="FILE", help="Write the curves as a table for pgfplots too.")
@click.option(
    "--deep-fades",
    is_flag=True,
    help="Importance sampling: draw deep fades often and weight them, to reach rare errors.",
)
@click.option(
    "--bound",
    is_flag=True,
    help="Give and plot the matched-filter bound, or with a code the outage bound. With an "
    "estimator, also the Cramér-Rao bound on the NMSE.",
)
@click.option(
    "--semi-analytic", is_flag=True, help="Average the predicted BER, and count no errors."
)
@click.option("--workers", type=int, help="Local processes. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--batch", type=int, metavar="FRAMES", help="Frames per batch.")
@options.json_option
@_axis_options
@options.param_option
def command(out: str | None, as_json: bool, params: dict[str, str], **given: Any) -> None:
    """Measure BER curves, and write them as CSV, JSON and a plot.

    Any setting of the link can be an axis: give it a list (afdm,ofdm) or a range
    (START:STEP:STOP, the stop included). The same command resumes after Ctrl-C or a kill.

    A setting of afdm sense, such as --target-snr, sweeps a radar instead: the RMSE of range and
    speed, and the rates of detection and false alarm. --frames then counts intervals.
    """
    exports = {name: file for name in _EXPORTS if (file := given.pop(name)) is not None}
    settings = {name: texts[-1] for name in RADAR_FIELDS if (texts := given[name])}
    running = {name: v for name, v in given.items() if name not in RADAR_FIELDS and v is not None}
    for name in settings:
        if len(given[name]) > 1:
            raise click.UsageError(f"{flags(name)[0]} is given twice: give one list")
    settings |= params
    if "frames" in running and running.keys() & {"max_frames", "precision"}:
        raise click.UsageError("--frames fixes the count: leave out --max-frames, --precision")

    interrupted = False
    for file in exports.values():
        if not (Path(file).parent.is_dir() or Path(file).parent == Path(out or ".")):
            raise click.UsageError(f"cannot write {file}: its folder does not exist")
    if Path(exports.get("ieee", "any.pdf")).suffix.lower() not in _PICTURES:
        raise click.UsageError(f"--ieee takes a file that ends in {', '.join(_PICTURES)}")
    with options.exit_codes():
        folder = out or _default_folder(settings)
        try:
            results = sweep.run(out=folder, progress=True, **running, **settings)
        except sweep.Interrupted as stopped:
            results, interrupted = stopped.results, True
        except OSError as error:
            raise click.ClickException(f"the sweep in {folder} failed: {error}") from error
    for name, file in exports.items():
        try:
            _EXPORTS[name](results, file)
        except OSError as error:
            raise click.ClickException(f"cannot write {file} ({error.strerror})") from error
    if as_json:
        print_json({**outputs.as_json(results), "out": folder})
    else:
        click.echo(as_text(results))
    for note in results.notes:
        click.echo(note, err=True)
    pictures = outputs.pictures_of(results).items()
    main = [name for name, (metric, _) in pictures if metric in ("ber", *results.metrics)]
    click.echo(f"Wrote {', '.join([*outputs.NAMES[:2], *main])} in {shown(folder)}", err=True)
    if interrupted:
        click.echo("Interrupted: the same command resumes.", err=True)
        raise SystemExit(130)


def _default_folder(settings: dict[str, str]) -> str:
    """A folder name from a hash of the settings, which leaves out the SNR and the stopping rule."""
    with warnings.catch_warnings(action="ignore"):  # The sweep itself will warn.
        axes = {**read_axes(settings), "ebn0": None, "esn0": (None,)}
    if is_radar(axes):
        axes["target_snr"] = None
    # The first release's folders must still be found: it had fewer settings, and this number.
    for name in FIELDS:
        if not SPECS[name].original and axes[name] == (FIELDS[name],):
            del axes[name]
    tag = hashlib.sha256(json.dumps(["0.1.0", axes]).encode()).hexdigest()
    return f"afdm-sweep-{tag[:8]}"
