"""The LDPC code of 5G NR (3GPP TS 38.212)."""

from afdm_blocks.dsp.codes.ldpc.code import Decoded, Ldpc

__all__ = ["Decoded", "Ldpc"]
