"""Prints a command's result as a table or as JSON, and describes the link's settings in it."""

import errno
import json
import math
import sys
from collections.abc import Mapping
from typing import Any

import click

from afdm_blocks import dsp
from afdm_blocks.channels.from_file import File
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.display import counted, hertz
from afdm_blocks.link import Link
from afdm_blocks.link.emulated.parts import CATALOGS
from afdm_blocks.link.emulated.pilot_csi import PilotCsi
from afdm_blocks.parts.origin import shown
from afdm_blocks.runtime.stdio import is_broken_pipe


def early(interrupted: bool) -> str:
    return ", stopped early" if interrupted else ""


def print_rows(rows: Mapping[str, str], err: bool = False) -> None:
    """Names and values in two columns. `err` is for when standard output carries data."""
    width = max(map(len, rows))
    _print("\n".join(f"{name:<{width}}  {value}" for name, value in rows.items()), err)


def print_json(result: Mapping[str, Any], err: bool = False) -> None:
    """One JSON object on one line."""
    _print(json.dumps(result, allow_nan=False), err)


def _print(text: str, err: bool) -> None:
    try:
        click.echo(text, err=err)
    except OSError as error:
        if is_broken_pipe(error):  # Click then leaves quietly, as a reader such as head expects.
            raise BrokenPipeError(errno.EPIPE, error.strerror) from None
        sys.stdout = None  # Python would fail once more as it flushes at exit.
        raise click.ClickException(f"cannot write the result: {error.strerror}") from error


def described(link: Link, draws: int = 0) -> dict[str, str]:
    s, fading, parts = link.settings, link.fading, link.parts
    names = {role: shown(catalog.label(getattr(s, role))) for role, catalog in CATALOGS.items()}
    drawn = f", {counted(draws, 'realization')}" if draws and fading.channel.random else ""
    esn0 = -10 * math.log10(link.noise_var)
    doppler = f"up to {hertz(link.csi.doppler * s.spacing)}, or {link.csi.doppler:.3g} normalized"
    if parts.uses_speed:
        doppler += f", from {s.speed:g} km/h at {hertz(s.carrier)}"
    if parts.channel.fades and s.integer_doppler:
        doppler += ", rounded to whole subcarriers"
    return {
        "Waveform": f"{names['waveform']}, N = {fading.n}, prefix {fading.prefix}, "
        f"{shown(parts.constellation.name)}",
        **({"Code": _code(link, names["code"])} if parts.coded else {}),
        "Sampling": f"{hertz(link.sample_rate, 'S/s')}, subcarrier spacing {hertz(s.spacing)}",
        "Channel": f"{names['channel']}{drawn}, Eb/N0 {link.csi.ebn0:.4g} dB, "
        f"Es/N0 {esn0:z.4g} dB, seed {s.seed}",
        **({"File": parts.channel.description} if isinstance(parts.channel, File) else {}),
        **({"Replay": str(fading.channel)} if isinstance(fading.channel, Replayed) else {}),
        **({"Antennas": _antennas(link, names["correlation"])} if parts.has_antennas else {}),
        "Doppler": doppler if link.csi.doppler else "none",
        "Receiver": f"{names['equalizer']}, {link.controller.tuner.chosen_method} controller, "
        + (f"{names['estimator']} estimator" if parts.has_pilots else f"{s.csi} CSI")
        + (f" with an error of {s.csi_error:g} a gain" * ("csi_error" in link.csi.unmodelled)),
        **({"Pilots": _pilots(link.csi)} if isinstance(link.csi, PilotCsi) else {}),
        **({"Blocks": names["blocks"]} if s.blocks else {}),
    }


def _antennas(link: Link, correlation: str) -> str:
    rx, tx = link.parts.antennas
    text = f"{counted(tx, 'stream')} to {counted(rx, 'receive antenna')}"
    return text + f", correlation {correlation}" * link.parts.channel.fades


def _pilots(csi: PilotCsi) -> str:
    pilots, snr = csi.pilots, 10 * math.log10(csi.pilots.energy / csi.fading.noise_var)
    return (
        f"{counted(len(pilots.symbols.nonzero()[0]), 'pilot')} at an SNR of {snr:z.4g} dB, data in "
        f"{pilots.data.sum()} of {len(pilots.data)} symbols; Eb/N0 with the pilots charged is "
        f"{csi.overhead['ebn0_with_pilots']:.4g} dB"
    )


def _code(link: Link, name: str) -> str:
    turbo = link.settings.turbo
    return f"{name}, {link.csi.codewords()}" + (
        f", up to {counted(turbo, 'turbo round')}" if turbo else ""
    )


def chirp_rate(value: float, n: int) -> str:
    """The chirp rate as text: as the fraction k/(2N) if k is an integer."""
    k = dsp.Waveform(n, value, 0, 0).c1_index
    return f"{value:.6g}" if k % 1 or not k else f"{k:g}/{2 * n}"
