"""Every setting of the standard link, with its default and its one line of help."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


def _setting(default: Any, kind: type, metavar: str, text: str) -> Any:
    return field(default=default, metadata={"type": kind, "metavar": metavar, "help": text})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The standard link. The defaults are the paper's table, at 15 dB with band 16.

    Each field is also a flag of `afdm link`. None leaves a choice to the link, as the field's
    help says. `Link` checks the values.
    """

    ebn0: float = _setting(15.0, float, "DB", "Eb/N0. The prefix is not charged.")
    frames: int | None = _setting(50_000, int, "COUNT", "Frames to send.")
    seed: int = _setting(0, int, "SEED", "Fixes the bits, the channel draws and the noise.")
    batch: int | None = _setting(
        None, int, "FRAMES", "Frames a message. Default: 131,072 samples' worth."
    )

    waveform: str = _setting("afdm", str, "NAME", "afdm, ofdm, ocdm or otfs.")
    qam: int = _setting(4, int, "ORDER", "4, 16, 64 or 256.")
    subcarriers: int = _setting(256, int, "N", "From 8 to 4096.")
    prefix: int | None = _setting(None, int, "SAMPLES", "Default: what the channel needs.")
    spacing: float = _setting(15e3, float, "HZ", "Subcarrier spacing.")

    channel: str | os.PathLike[str] = _setting(  # noqa: RUF009
        "ntn-3tap",
        str,
        "NAME|FILE",
        "awgn, rayleigh, ntn-3tap, ntn-tdl-a to -d, tdl-a to -e, epa, eva, etu, or a CSV file.",
    )
    speed: float = _setting(500.0, float, "KM/H", "With the carrier, sets the largest Doppler.")
    carrier: float = _setting(9e9, float, "HZ", "Carrier frequency.")
    max_doppler: float | None = _setting(None, float, "HZ", "In place of speed and carrier.")
    gains: str = _setting("rayleigh", str, "KIND", "rayleigh, or fixed in magnitude.")
    sinusoids: int = _setting(1, int, "COUNT", "Dopplers a tap. Several give a Jakes spectrum.")
    delay_spread: float | None = _setting(
        None, float, "SECONDS", "RMS delay of a TDL profile. Default: 300e-9."
    )
    hold: int | None = _setting(None, int, "FRAMES", "Frames a draw. Default: a second's worth.")
    doppler_offset: float = _setting(0.0, float, "HZ", "A known shift of every path.")
    delay_offset: float = _setting(0.0, float, "SAMPLES", "A known delay of every path.")

    carrier_offset: float = _setting(0.0, float, "HZ", "A shift that the receiver is not told of.")
    timing_offset: float = _setting(0.0, float, "SAMPLES", "A delay that it is not told of.")
    clock_offset: float = _setting(0.0, float, "PPM", "Error of the receiver's sample clock.")
    phase_noise: float = _setting(
        0.0, float, "HZ", "Oscillator linewidth. Each frame's common phase is tracked."
    )
    clip: float | None = _setting(None, float, "DB", "Amplifier saturation above the mean power.")

    csi: str = _setting(
        "perfect",
        str,
        "KIND",
        "perfect, or estimated by the receiver of afdm rx, with pilots and preambles charged.",
    )
    equalizer: str = _setting("lc-bmmse", str, "NAME", "lc-bmmse, mmse, ep, zf or one-tap.")
    rounds: int = _setting(4, int, "COUNT", "Rounds of the ep equalizer.")
    controller: str | None = _setting(
        None,
        str,
        "NAME",
        "hs-jcps, fcda or fixed. Default: fixed if c1 or widths are given, else hs-jcps for "
        "lc-bmmse and fcda for the other equalizers.",
    )
    band: int | None = _setting(None, int, "D", "Band of lc-bmmse. Default: 16, at most N - 1.")
    pruning: str | None = _setting(
        None,
        str,
        "KIND",
        "paths, for a window on each, or band, for all inside it. Default: paths where it can be.",
    )
    c1_index: int | None = _setting(None, int, "K", "Fixes c1 = K/(2N).")
    widths: Sequence[int] | None = _setting(
        None, tuple, "W,W,...", "Fixes the widths, in the order of the paths or the file's rows."
    )
