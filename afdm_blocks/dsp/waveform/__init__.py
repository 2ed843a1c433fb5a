"""Unitary waveforms with a prefix: AFDM, which includes OFDM and OCDM, OTFS, and users' own."""

from afdm_blocks.dsp.waveform.base import MAX_N, MIN_N, AnyWaveform, chirp
from afdm_blocks.dsp.waveform.daft import Waveform
from afdm_blocks.dsp.waveform.otfs import Otfs

__all__ = ["MAX_N", "MIN_N", "AnyWaveform", "Otfs", "Waveform", "chirp"]
