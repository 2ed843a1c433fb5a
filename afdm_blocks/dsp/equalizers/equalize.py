"""Every receiver behind one call that gives unbiased symbols and their variances."""

from functools import partial

from numpy.typing import ArrayLike

from afdm_blocks.checks import choice, whole
from afdm_blocks.dsp.equalizers.ep import refine
from afdm_blocks.dsp.equalizers.linear import Detector, received, receiver
from afdm_blocks.dsp.equalizers.one_tap import one_tap
from afdm_blocks.dsp.equalizers.pruning import Widths
from afdm_blocks.dsp.equalizers.unbiasing import Estimate, Unbiaser, probe_counts
from afdm_blocks.dsp.paths import Paths
from afdm_blocks.dsp.qam import Qam
from afdm_blocks.dsp.waveform import AnyWaveform, Waveform

EQUALIZERS = ("lc-bmmse", "mmse", "ep", "zf", "one-tap")
MAX_ROUNDS = 50


def equalize(
    y: ArrayLike,
    waveform: AnyWaveform,
    paths: Paths,
    noise_var: float,
    equalizer: str = "mmse",
    *,
    widths: Widths | None = None,
    qam: int = 4,
    rounds: int = 4,
    exact: bool = False,
    first: int = 0,
) -> Estimate:
    """Estimate the sent symbols, with the filter's bias removed.

    Args:
        y: Demodulated frames (frames, n). Complex64 takes the fast path.
        waveform: The one they were sent with.
        paths: The channel, with one row of gains for all frames or one for each.
        noise_var: σn², for symbols of unit energy.
        equalizer: One of `EQUALIZERS`. "one-tap" is for OFDM.
        widths: The pruning. "lc-bmmse" needs it, and the others ignore it.
        qam: The order, which only "ep" needs.
        rounds: The solves that "ep" makes. One gives "mmse".
        exact: Measure bias and variance on every stream, and interpolate none.
        first: The number of the first frame. It sets which streams are measured in each, so
            that a stream of frames gives the same result however it is cut up.

    >>> waveform = Waveform(n=8, c1=1 / 16, c2=0, prefix=0)
    >>> estimate = equalize([[1] * 8], waveform, Paths([2], [0], [0]), noise_var=0.4)
    >>> print(estimate.symbols[0, 0].real.round(6), estimate.variances[0, 0].round(6))
    0.5 0.1
    """
    choice("equalizer", equalizer, EQUALIZERS)
    if equalizer != "lc-bmmse":
        widths = None
    elif widths is None:
        raise ValueError("lc-bmmse needs widths: one for each path, or a WholeBand")
    frames = received(y, waveform)
    detector: Detector = "zf" if equalizer == "zf" else "mmse"
    system = receiver(waveform, paths, noise_var, widths, detector, frames.dtype, len(frames))
    if equalizer == "one-tap":
        if not isinstance(waveform, Waveform) or waveform.c1 != 0:
            raise ValueError("one-tap equalizes OFDM only, which has c1 = 0")
        return one_tap(frames, system.model, system.gains, noise_var)

    first = whole("first", first, 0, 2**63)
    alone, with_prior = (waveform.n, waveform.n) if exact else probe_counts(waveform, paths)
    unbiaser = partial(Unbiaser, waveform, first=first, frames=len(frames), dtype=system.dtype)
    cyclic = waveform._to_cyclic(frames.astype(system.dtype, copy=False))
    estimate = unbiaser(alone).estimate(system, cyclic)
    if equalizer == "ep" and whole("rounds", rounds, 1, MAX_ROUNDS) > 1:
        estimate = refine(estimate, system, cyclic, unbiaser(with_prior), Qam(qam), rounds - 1)
    return Estimate(
        estimate.symbols.astype(frames.dtype, copy=False),
        estimate.variances.astype(frames.real.dtype, copy=False),
        estimate.measured,
    )
