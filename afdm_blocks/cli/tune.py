"""`afdm tune`."""

from typing import Any

import click

from afdm_blocks import dsp
from afdm_blocks.cli import options
from afdm_blocks.cli.summary import chirp_rate, described, print_json, print_rows
from afdm_blocks.display import rate
from afdm_blocks.link import Link
from afdm_blocks.parts.origin import name_of
from afdm_blocks.runtime.user_warnings import recorded_warnings

_STREAM_ONLY = ("frames", "batch", "hold", "rounds", "csi", "blocks", "code", "turbo")
_IMPAIRMENTS = ("carrier_offset", "timing_offset", "clock_offset", "phase_noise", "clip")
_IMPERFECTIONS = ("amplifier", "backoff", "estimator", "pilots", "pilot_snr", "csi_error")


@click.command("tune", cls=options.Grouped)
@options.setting_options(without=_STREAM_ONLY + _IMPAIRMENTS + _IMPERFECTIONS)
@options.param_option
@options.json_option
def command(as_json: bool, params: dict[str, str], **settings: Any) -> None:
    """Choose c1 and the widths for the channel's frame 0, and predict its BER."""
    with options.exit_codes():
        with recorded_warnings() as warned:
            link = Link(frames=1, **settings, **options.parsed_params(params))
        paths, (waveform, widths), ber, seconds = link.tune()
    k = waveform.c1_index if waveform.c1_index % 1 else int(waveform.c1_index)
    per_path = list(widths) if isinstance(widths, tuple) else None
    c2 = getattr(waveform, "c2", None)
    if as_json:
        found = {"c1_index": k, "widths": per_path, "predicted_ber": ber, "seconds": seconds}
        print_json({**found, "c1": waveform.c1, "c2": c2, "warnings": warned})
        return
    rows = {**described(link), "c1": f"{chirp_rate(waveform.c1, waveform.n)} (index {k:g})"}
    if c2 is not None:
        rows["c2"] = chirp_rate(c2, waveform.n)
    if isinstance(widths, dsp.WholeBand):
        rows["Pruning"] = f"whole band of {widths.band}"
    if per_path is not None:
        rows["Widths"] = (
            f"{','.join(map(str, per_path))} (band {dsp.band_needed(waveform, paths, per_path)})"
        )
        rows["Delays"] = ", ".join(f"{delay:g}" for delay in paths.delays)
        rows["Dopplers"] = ", ".join(f"{doppler:.3f}" for doppler in paths.dopplers)
    rows["Predicted BER"] = rate(ber)
    if ber is not None and not (equalizer := link.parts.equalizer).predictable:
        rows["Predicted BER"] += (
            f" for {name_of(equalizer.ber_predictor())}, which {name_of(equalizer)} refines"
        )
    rows["Search"] = f"{link.controller.tuner.chosen_method}, {1e3 * seconds:.1f} ms"
    print_rows(rows)
