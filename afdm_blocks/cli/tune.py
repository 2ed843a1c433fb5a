"""`afdm tune`."""

from typing import Any

import click

from afdm_blocks import dsp
from afdm_blocks.cli.display import print_json, print_rows, rate
from afdm_blocks.cli.options import exit_codes, json_option, setting_options
from afdm_blocks.link import Link

_STREAM_ONLY = ("frames", "batch", "hold", "rounds", "csi")
_IMPAIRMENTS = ("carrier_offset", "timing_offset", "clock_offset", "phase_noise", "clip")


@click.command("tune")
@setting_options(without=_STREAM_ONLY + _IMPAIRMENTS)
@json_option
def command(as_json: bool, **settings: Any) -> None:
    """Choose c1 and the widths for the channel's frame 0, and predict its BER."""
    with exit_codes():
        link = Link(frames=1, **settings)
        paths, (waveform, widths), ber, seconds = link.tune()
    k = round(waveform.c1_index)
    each = list(widths) if isinstance(widths, tuple) else None
    if as_json:
        print_json({"c1_index": k, "widths": each, "predicted_ber": ber, "seconds": seconds})
        return
    rows = {"c1": f"{k}/{2 * waveform.n} (index {k})"}
    if isinstance(widths, dsp.WholeBand):
        rows["Pruning"] = f"whole band of {widths.band}"
    if each is not None:
        rows["Widths"] = (
            f"{','.join(map(str, each))} (band {dsp.band_needed(waveform, paths, each)})"
        )
        rows["Delays"] = ", ".join(f"{delay:g}" for delay in paths.delays)
        rows["Dopplers"] = ", ".join(f"{doppler:.3f}" for doppler in paths.dopplers)
    rows["Predicted BER"] = rate(ber) + " for mmse, which ep refines" * (
        link.settings.equalizer == "ep"
    )
    rows["Search"] = f"{link.controller.tuner.chosen_method}, {1e3 * seconds:.1f} ms"
    print_rows(rows)
