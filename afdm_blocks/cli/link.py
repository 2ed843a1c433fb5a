"""`afdm link`."""

import math
from functools import partial
from typing import Any

import click

from afdm_blocks.cli import options
from afdm_blocks.cli.summary import chirp_rate, described, early, print_json, print_rows
from afdm_blocks.display import hertz, progress_line, rate
from afdm_blocks.link import Link, Result
from afdm_blocks.runtime.user_warnings import recorded_warnings


@click.command("link", cls=options.Grouped)
@options.setting_options()
@options.param_option
@click.option("--endless", is_flag=True, help="Run until Ctrl-C, whatever --frames says.")
@click.option("--realtime", is_flag=True, help="Run at the sample rate and no faster.")
@options.placement_option
@options.replicas_option
@click.option("--scope", is_flag=True, help="Serve a live page, until Ctrl-C or --frames.")
@options.scope_port_option
@options.json_option
def command(
    endless: bool,
    placement: str,
    scope: bool,
    scope_port: int | None,
    as_json: bool,
    params: dict[str, str],
    **settings: Any,
) -> None:
    """Run the emulated link and count its errors. Ctrl-C prints the result so far."""
    scope = scope or scope_port is not None
    if endless or (scope and not options.is_given("frames")):
        settings["frames"] = None
    with options.exit_codes():
        with recorded_warnings() as warned:
            link = Link(**settings, **options.parsed_params(params))
        link.wants_notes = True
        run = partial(options.scope_page().run, link, port=scope_port) if scope else link.run
        with progress_line() as show:
            result = run(placement, lambda so_far: show(_progress(link, so_far)))
        if not as_json:  # The notes may have kernels to compile.
            print_rows(_summary(link, result))
        notes = link.notes(result)
    if as_json:
        print_json({**result.as_dict(), "warnings": warned, "notes": notes})
    for note in notes:
        click.echo(f"Note: {note}.", err=True)


def _progress(link: Link, result: Result) -> str:
    total, beside = link.settings.frames, f"predicted {rate(result.predicted_ber)}"
    if link.parts.coded:
        beside = f"FER {rate(result.fer)}"
    return (
        f"{result.frames:,}{f' of {total:,}' if total else ''} frames  BER {rate(result.ber)}  "
        f"{beside}  {result.samples_per_second / 1e6:.1f} MS/s"
    )


def _summary(link: Link, result: Result) -> dict[str, str]:
    ber = rate(result.ber) if result.bit_errors or not result.bits else "no errors"
    evm, parts, chirp = result.evm, link.parts, {}
    if result.c1 is not None and result.c2 is not None:
        c1, c2 = (chirp_rate(each, link.fading.n) for each in (result.c1, result.c2))
        varies = result.draws > 1 and parts.waveform.tunable and not parts.controller.keeps_settings
        chirp["Chirp"] = f"c1 = {c1}{' in the last realization' if varies else ''}, c2 = {c2}"
    rates = {
        "BER": f"{ber} (predicted {rate(result.predicted_ber)})",
        "FER": rate(result.fer),
        "EVM": f"{100 * evm:.3g} % ({20 * math.log10(evm):.1f} dB)" if evm else "-",
    }
    if result.goodput is not None:
        rates = {
            "BER": f"{ber} ({rate(result.raw_ber)} before decoding)",
            "FER": rate(result.fer),
            "Goodput": f"{hertz(result.goodput, 'bit/s')}, "
            f"or {result.goodput / link.sample_rate:.3f} bit/s/Hz",
        }
    if result.turbo_rounds is not None:
        rates["Turbo"] = f"{result.turbo_rounds:.3g} rounds a frame"
    if nmse := result.extra.get("nmse"):
        rates["NMSE"] = f"{10 * math.log10(nmse):.1f} dB"
    if link.settings.amplifier is not None and "sdr_db" in result.extra:
        rates["Amplifier"] = (
            f"output back-off {result.extra['output_backoff_db']:.2f} dB, signal to distortion "
            f"{result.extra['sdr_db']:.1f} dB in the band"
        )
    return {
        **described(link, result.draws),
        **chirp,
        **({"Changes": f"{result.changes} since those settings"} if result.changes else {}),
        "Frames": f"{result.frames:,} ({result.frame_errors:,} with errors, "
        f"{result.frames_lost:,} lost){early(result.interrupted)}",
        "Bits": f"{result.bits:,} ({result.bit_errors:,} wrong)",
        **rates,
        "Speed": f"{result.samples_per_second / 1e6:.2f} MS/s, "
        f"{result.samples_per_second / link.sample_rate:.1f}x real time, {result.seconds:.2f} s",
    }
