"""Build a burst at the symbol rate: the preamble, frames with their pilots, and a short silence."""

from functools import lru_cache

import numpy as np

from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.layout import Layout
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH, preamble_symbols
from afdm_blocks.air.format.sequences import prbs, qpsk
from afdm_blocks.checks import Array


@lru_cache(maxsize=16)
def pilot_phases(frames: int) -> Array:
    """The phase of each frame's pilot: 1, j, −1 or −j. A constant one would make spectral lines."""
    return np.asarray(qpsk(prbs(5000, 2 * frames)) * np.complex64((1 - 1j) * 0.5**0.5))


def burst_slots(layout: Layout, frames: int) -> int:
    """The air time of a burst of `frames` frames, in frame lengths, with preamble and silence."""
    return frames + -(-(PREAMBLE_LENGTH + layout.prefix) // layout.frame_length)


def data_share(layout: Layout) -> float:
    """The fraction of a full burst's air time that carries data symbols."""
    frames = layout.burst_frames
    return frames * layout.data_symbols / (burst_slots(layout, frames) * layout.frame_length)


def burst_energy(layout: Layout) -> float:
    """A full burst's energy per data symbol. It includes preamble and pilots, but not prefixes."""
    overhead = layout.pilot_energy + PREAMBLE_LENGTH / layout.burst_frames
    return 1 + overhead / layout.data_symbols


def build_burst(header: Header, symbols: Array) -> Array:
    """Data symbols (header.data_frames, data symbols) to samples (slots, prefix + n).

    The rows are not aligned with the frames, which begin after the preamble.
    """
    layout, frames = header.layout, header.frames
    if symbols.shape != (header.data_frames, layout.data_symbols):
        raise ValueError(
            f"burst {header.sequence} takes {header.data_frames} frames of "
            f"{layout.data_symbols} data symbols, got shape {symbols.shape}"
        )
    waveform, pilots, data, *_ = header.frame_format
    grid, places = np.zeros((frames, layout.n), np.complex64), np.flatnonzero(pilots)
    grid[:, places] = pilots[places] * pilot_phases(frames)[:, None]
    grid[: len(symbols), data] = symbols
    filler = qpsk(prbs(7000, 2 * (frames - len(symbols)) * layout.data_symbols))
    grid[len(symbols) :, data] = filler.reshape(-1, layout.data_symbols)

    out = np.zeros((burst_slots(layout, frames), layout.frame_length), np.complex64)
    body = waveform.modulate(grid).reshape(-1)
    out.reshape(-1)[:PREAMBLE_LENGTH] = preamble_symbols(header.pack())
    out.reshape(-1)[PREAMBLE_LENGTH : PREAMBLE_LENGTH + len(body)] = body
    return out
