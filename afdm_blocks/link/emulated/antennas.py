"""What a link with several antennas refuses before it runs, and what it warns of."""

from collections.abc import Iterable, Iterator

import numpy as np

from afdm_blocks import blocks, dsp, kinds
from afdm_blocks.channels.antennas import DelayLines
from afdm_blocks.dsp.equalizers.banded import Zf
from afdm_blocks.dsp.equalizers.catalog import check_antennas
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.settings import is_default
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.origin import name_of
from afdm_blocks.runtime import Block

#: Limit on subcarriers × transmit antennas × the greater number of antennas × taps. It is about
#: half a gigabyte in the solver.
MAX_SIZE = 2**21
#: The settings whose blocks are for one antenna.
_SINGLE = (
    "csi",
    "carrier_offset",
    "timing_offset",
    "clock_offset",
    "phase_noise",
    "clip",
    "amplifier",
)


def check(parts: Parts, reach: int) -> None:
    """Refuse settings that do not go with several antennas, on a channel of that `reach`."""
    s, (rx, tx) = parts.settings, parts.antennas
    for name in (each for each in _SINGLE if not is_default(s, each)):
        mend = "give an estimator in its place" if name == "csi" else "leave it or antennas out"
        raise Mismatch(f"{name} {getattr(s, name)!s:.40} is for one antenna at each end", mend)
    check_equalizer(parts.equalizer, parts.constellation, s.subcarriers, rx, tx)
    if (size := s.subcarriers * tx * max(rx, tx) * (reach + 1)) > MAX_SIZE:
        raise Mismatch(
            f"antennas {parts.antennas} on {s.subcarriers} subcarriers and {reach + 1} taps have "
            f"a size of {size:,}, past the limit of {MAX_SIZE:,}",
            "use fewer antennas or subcarriers, or shorter delays",
        )


def check_equalizer(
    equalizer: dsp.AnyEqualizer, points: dsp.Constellation, n: int, rx: int, tx: int
) -> None:
    check_antennas(equalizer)
    equalizer.check_frame_size(tx * n, points)
    if tx > rx and isinstance(equalizer, Zf):
        raise Mismatch(
            f"zf cannot separate {tx} streams with {rx} receive antennas", "use mmse or ep"
        )


def warnings(parts: Parts, fading: blocks.Fading) -> Iterator[str]:
    s, (rx, tx), model = parts.settings, parts.antennas, fading.channel
    is_lines = isinstance(model, DelayLines)
    has_angles = model.taps.rays if isinstance(model, DelayLines) else not model.random
    if parts.has_antennas and (s.departure_angle or s.arrival_angle) and not has_angles:
        yield "the angles have no effect here: they are for a line of sight, or for fixed paths"
    if is_lines and s.gains == "fixed" and not is_default(s, "correlation"):
        yield "correlation mixes the antennas' gains, so only the first pair's stay fixed in size"
    if tx > rx:
        yield (
            f"antennas {parts.antennas} has more streams than receive antennas, so they interfere "
            f"at any SNR: the order is TXxRX, and {rx}x{tx} gives receive diversity"
        )
    elif tx > 1 and (rank := np.linalg.matrix_rank(fading.draw(0).gains.mT.reshape(-1, tx))) < tx:
        yield (
            f"the channel has rank {rank}, so it cannot carry {tx} streams: use one that fades, "
            "less correlation, or gains of your own for each pair of antennas"
        )


def fit_ports(stream: Iterable[Block], parts: Parts) -> None:
    """Turn the blocks' ports to the link's antennas, and refuse a block that is for one."""
    for block in stream:
        ports = {
            *kinds.with_antennas(block, parts.has_antennas).inputs.values(),
            *block.outputs.values(),
        }
        if parts.has_antennas and ports & {kinds.SAMPLES, kinds.DEMODULATED}:
            raise Mismatch(
                f"the block {name_of(block)} is for one antenna, but the link has {parts.antennas}",
                "if it can take data of shape (frames, antennas, samples), give its class "
                "takes_antennas = True",
            )
