"""`afdm sense`."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from afdm_blocks.cli import options
from afdm_blocks.cli.live_page import LivePage
from afdm_blocks.cli.summary import early, print_json, print_rows
from afdm_blocks.display import counted, hertz
from afdm_blocks.dsp import Target
from afdm_blocks.link.units import exact
from afdm_blocks.radar import Radar, Sensed
from afdm_blocks.radar.settings import DEFAULTS, OWN, SHARED, SPECS
from afdm_blocks.runtime import RunError

_LISTED = 40
_PICTURES = (".png", ".pdf", ".svg")
_HELP = {
    "carrier": "Carrier frequency. Default: what the inputs tell, or 9GHz for an emulated scene.",
    "prefix": "Default: an eighth of the subcarriers.",
    "c1_index": "Fixes c1 = K/(2N). Default: Bemani's for --max-speed.",
    "seed": "Fixes the bits, the scene and the noise.",
}


def _setting_options(command: Callable[..., None]) -> Callable[..., None]:
    for name in reversed([*OWN, *SHARED]):
        spec, default = SPECS[name], DEFAULTS[name]
        text = _HELP.get(name, spec.help + f"  [default: {default}]" * bool(default))
        kind: Any = {"is_flag": True} if spec.kind is bool else {"metavar": spec.metavar}
        command = click.option(*options.flags(name), name, default=None, help=text, **kind)(command)
    return command


def _target(text: str) -> Target:
    try:
        distance, speed, strength = text.lower().replace("m2", "m²").split(",")
        place = float(exact("range", distance, "m")), float(exact("speed", speed, "m/s"))
        if strength.endswith("m²"):
            return Target(*place, rcs=float(exact("rcs", strength, "m²")))
        return Target(*place, snr=float(exact("snr", strength, "dB")))
    except ValueError:
        raise click.BadParameter(
            f"write it like 300,-20,25dB or 300,-20,10m2, not {text!r}"
        ) from None


@click.command("sense")
@click.option("--reference", metavar="SOURCE", help="What was sent: a file, -, ZeroMQ or a radio.")
@click.option("--echo", metavar="SOURCE", help="What came back. Without both, a scene is emulated.")
@click.option("--rate", metavar="HZ", help="The sample rate, where the inputs do not tell it.")
@click.option(
    "--target",
    "targets",
    multiple=True,
    type=_target,
    metavar="M,M/S,SNR",
    help="A target to emulate, as 300,-20,25dB or with a cross-section 300,-20,10m2. Repeat it.",
)
@click.option(
    "--intervals", type=int, metavar="COUNT", help="To emulate. Default: 4, or no end with --scope."
)
@click.option("--plot", metavar="FILE", help="Draw the last map, as .png, .pdf or .svg.")
@_setting_options
@options.param_option
@click.option("--replicas", default=1, metavar="COUNT", help="Copies of the estimator.")
@options.placement_option
@click.option("--scope", is_flag=True, help="Serve a live page of the map and its targets.")
@options.scope_port_option
@options.json_option
def command(
    plot: str | None,
    placement: str,
    scope: bool,
    scope_port: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Find the range and speed of targets, from any known signal and its echo."""
    page, params = LivePage(scope, scope_port), options.parsed_params(given.pop("params"))
    if plot and not (Path(plot).suffix.lower() in _PICTURES and Path(plot).parent.is_dir()):
        raise click.UsageError(
            f"--plot takes a {', '.join(_PICTURES)} file in a folder that exists"
        )
    settings = {name: value for name, value in given.items() if value not in (None, ())}
    for name in settings.keys() & {"rate", "carrier"}:
        settings[name] = options.with_hertz(settings[name])
    if "reference" in settings and "intervals" in settings:
        raise click.UsageError("--intervals is for an emulated scene: end an input by ?samples=")
    if page.wanted:
        settings = {"intervals": None, "realtime": True, **settings}
    with page:
        with options.exit_codes():
            radar = Radar(**settings, **params)
            try:
                sensed = page.run(radar, placement, _line)
            except RunError as error:
                # A live input's rate, and the frames for division, show only in the samples.
                is_input = error.block.startswith(("RangeDopplerMap", "TargetEstimator"))
                if is_input and error.error_type == "ValueError":
                    raise ValueError(error.reason) from None
                raise
        _print(sensed, radar.warnings, as_json)
        if not (sensed.intervals or sensed.interrupted):
            raise click.ClickException("an input ended too early: give a shorter --interval")
        if plot:
            _draw(sensed, plot)
        page.linger(sensed.interrupted)


def _line(r: Sensed) -> str:
    return f"{counted(r.intervals, 'interval')}  {counted(r.found, 'detection')}"


def _print(r: Sensed, earlier: list[str], as_json: bool) -> None:
    if as_json:
        result = {name: value for name, value in vars(r).items() if name != "picture"}
        print_json(result | {"grid": asdict(r.grid), "warnings": [*earlier, *r.warnings]})
    else:
        grid = r.grid
        rows = {
            "Signal": f"{hertz(grid.rate, 'S/s')} at {hertz(grid.carrier)}",
            "Intervals": f"{r.intervals:,} of {grid.interval:,} samples, a gain of "
            f"{r.gain_db:.1f} dB, in {r.seconds:.2f} s{early(r.interrupted)}",
            "Resolution": f"{r.range_resolution_m:.3g} m, {r.speed_resolution_mps:.3g} m/s",
            "Unambiguous": f"{r.unambiguous_range_m:,.7g} m, ±{r.unambiguous_speed_mps:,.6g} m/s",
            "Searched": f"{grid.max_range:,.6g} m, ±{grid.max_speed:,.6g} m/s",
            "Detections": f"{r.found:,}, where noise alone would give {r.cells * r.pfa:.2g}",
        }
        for number, each in enumerate(r.detections[:_LISTED], 1):
            rows[f"  {number}"] = (
                "interval {interval} {range_m:z12.3f} m {speed_mps:+z11.3f} m/s {snr_db:z6.1f} dB"
            ).format(**each)
        print_rows(rows | ({"  and more": "see --json"} if r.found > _LISTED else {}))
    for warning in r.warnings:
        click.echo(f"warning: {warning}", err=True)


def _draw(sensed: Sensed, file: str) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 5), layout="constrained")
    try:
        sensed.plot(figure.add_subplot())
        with rc_context({"pdf.fonttype": 42}):
            figure.savefig(file, dpi=120)
    except (OSError, ValueError) as error:
        raise click.ClickException(f"cannot draw {file}: {error}") from error
