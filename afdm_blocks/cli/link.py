"""`afdm link`."""

import math
from dataclasses import asdict
from typing import Any

import click

from afdm_blocks.cli.display import print_json, print_rows, progress_line, rate
from afdm_blocks.cli.options import exit_codes, json_option, setting_options
from afdm_blocks.link import Link, Result


@click.command("link")
@setting_options()
@click.option("--endless", is_flag=True, help="Run until Ctrl-C, whatever --frames says.")
@click.option("--realtime", is_flag=True, help="Run at the sample rate and no faster.")
@click.option(
    "--placement",
    type=click.Choice(["processes", "threads", "inline"]),
    default="processes",
    show_default=True,
    help="Where the blocks run. The counts are the same.",
)
@json_option
def command(endless: bool, realtime: bool, placement: str, as_json: bool, **settings: Any) -> None:
    """Run the emulated link and count its errors. Ctrl-C prints the result so far."""
    if endless:
        settings["frames"] = None
    with exit_codes():
        link = Link(realtime=realtime, **settings)
        with progress_line() as show:
            result = link.run(placement, lambda so_far: show(_progress(link, so_far)))
    if as_json:
        print_json(asdict(result))
    else:
        print_rows(_summary(link, result))


def _progress(link: Link, result: Result) -> str:
    total = link.settings.frames
    return (
        f"{result.frames:,}{f' of {total:,}' if total else ''} frames  BER {rate(result.ber)}  "
        f"predicted {rate(result.predicted_ber)}  {result.samples_per_second / 1e6:.1f} MS/s"
    )


def _summary(link: Link, result: Result) -> dict[str, str]:
    s, fading = link.settings, link.fading
    draws = f", {result.draws:,} draw{'s' * (result.draws != 1)}" if fading.channel.random else ""
    ber = rate(result.ber) if result.bit_errors or not result.bits else "no errors"
    evm = result.evm
    return {
        "Waveform": f"{s.waveform}, N = {fading.n}, prefix {fading.prefix}, {s.qam}-QAM",
        "Channel": f"{s.channel}{draws}, Eb/N0 {s.ebn0:g} dB, seed {s.seed}",
        "Receiver": f"{s.equalizer}, {link.controller.tuner.chosen_method} controller",
        "Frames": f"{result.frames:,} ({result.frame_errors:,} with errors, "
        f"{result.frames_lost:,} lost){', stopped early' * result.interrupted}",
        "Bits": f"{result.bits:,} ({result.bit_errors:,} wrong)",
        "BER": f"{ber} (predicted {rate(result.predicted_ber)})",
        "EVM": f"{100 * evm:.3g} % ({20 * math.log10(evm):.1f} dB)" if evm else "-",
        "Speed": f"{result.samples_per_second / 1e6:.2f} MS/s, "
        f"{result.samples_per_second / link.sample_rate:.1f}x real time, {result.seconds:.2f} s",
    }
