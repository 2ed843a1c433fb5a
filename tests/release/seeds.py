"""What a seed gives: bits, channel realizations, noise, codewords and error counts."""

import hashlib

import numpy as np

from afdm_blocks import blocks, channels, dsp
from afdm_blocks.link import Link
from afdm_blocks.runtime import Frames

SMALL = {"subcarriers": 64, "frames": 96, "hold": 32, "ebn0": 6, "seed": 5}
LINKS = [
    {},
    {"controller": "fcda"},
    {"c1_index": 2},
    {"widths": [2, 3, 1]},
    {"pruning": "band", "band": 10},
    {"equalizer": "mmse", "qam": 64},
    {"equalizer": "mmse", "controller": "hs-jcps", "band": 12},
    {"equalizer": "ep", "qam": 16, "rounds": 3},
    {"equalizer": "zf", "waveform": "ocdm"},
    {"equalizer": "one-tap", "waveform": "ofdm"},
    {"waveform": "ofdm"},
    {"waveform": "otfs", "qam": 256},
    {"channel": "awgn", "ebn0": 2, "doppler_offset": 4000, "delay_offset": 2},
    {"channel": "tdl-d", "sinusoids": 2, "delay_spread": 1e-7},
    {"channel": "eva", "equalizer": "mmse", "gains": "fixed", "max_doppler": 900},
    {"equalizer": "mmse", "clip": 3, "phase_noise": 50, "clock_offset": 20, "carrier_offset": 5},
    {"equalizer": "mmse", "timing_offset": 0.2, "first": 64},
    {"csi": "estimated", "equalizer": "mmse", "subcarriers": 128, "ebn0": 10},
    {"csi": "estimated", "equalizer": "ep", "subcarriers": 128, "ebn0": 10, "clip": 6},
]
_AT_EACH_HOLD = [
    {},
    {"controller": "fcda"},
    {"equalizer": "mmse"},
    {"equalizer": "mmse", "controller": "bemani", "qam": 16},
    {"equalizer": "mmse", "waveform": "otfs", "constellation": "8psk"},
    {"equalizer": "zf"},
    {"equalizer": "ep", "qam": 16},
    {"equalizer": "one-tap", "waveform": "ofdm"},
    {"equalizer": "ml", "subcarriers": 8, "ebn0": 2},
    {"equalizer": "mp", "subcarriers": 32},
    {"equalizer": "mrc", "subcarriers": 32},
    {"equalizer": "mmse", "channel": "tdl-c", "sinusoids": 2, "delay_spread": 1e-7},
    {"equalizer": "mmse", "clip": 3, "phase_noise": 50, "carrier_offset": 5},
    {"equalizer": "mmse", "timing_offset": 0.2, "clock_offset": 20},
    {"equalizer": "mmse", "code": "1/2", "ebn0": 3},
    {"equalizer": "mmse", "code": "2/3", "qam": 16, "subcarriers": 128},
    {"equalizer": "mmse", "code": "1/2", "turbo": 3, "qam": 16},
    {"equalizer": "ep", "code": "2/3", "turbo": 3, "qam": 16, "subcarriers": 128},
]
LINKS += [each | {"hold": hold} for each in _AT_EACH_HOLD for hold in (1, 2, None)]
_ESTIMATED = {"csi": "estimated", "equalizer": "mmse", "subcarriers": 128}
LINKS += [
    # These frames lie on both sides of the end of the default hold, which is one second.
    {"hold": None, "first": 13_670},
    {"hold": 1, "subcarriers": 256, "frames": 32},
    {"hold": 1, "subcarriers": 256, "frames": 32, "controller": "fcda"},
    {"hold": 2, "subcarriers": 256, "frames": 32, "equalizer": "mmse", "first": 7, "batch": 5},
    {"hold": 1, "normalized_doppler": 2, "integer_doppler": True, "equalizer": "mmse"},
    _ESTIMATED | {"hold": None, "ebn0": 8},
    _ESTIMATED | {"hold": 16, "ebn0": 10, "equalizer": "lc-bmmse"},
    _ESTIMATED | {"ebn0": 10, "carrier_offset": 900, "clock_offset": 20, "timing_offset": 0.3},
]
LINKS += [
    _ESTIMATED | {"code": code, "turbo": turbo, "qam": 16, "ebn0": 10, "hold": 16, "frames": 192}
    for code in ("1/2", "2/3")
    for turbo in (0, 3)
]

#: (k, n) on both sides of each threshold by which TS 38.212 picks the base graph and lifting size.
LDPC_SIZES = [
    *[(k, 4 * k) for k in (192, 193, 560, 561, 640, 641, 3840)],
    *[(292, 400), (293, 400), (670, 1000), (671, 1000), (3824, 7680), (3825, 7680), (3840, 15358)],
]


def bits():
    batches = blocks.BitSource(100, 70, seed=9, first=30).generate()
    return hashlib.sha256(b"".join(each.data.tobytes() for each in batches)).hexdigest()


def draws():
    """For each channel: the first three paths of two realizations."""
    found = {}
    for name in channels.NAMES:
        fading = blocks.Fading(name, 0, seed=9, sinusoids=2)
        each = [fading.draw(number) for number in (0, 1000)]
        parts = [v[:3] for p in each for v in (p.gains.real, p.gains.imag, p.delays, p.dopplers)]
        found[name] = np.concatenate(parts).tolist()
    return found


def noise():
    state = next(blocks.Fading("awgn", 0.5, n=8, first=31).generate())[:2]
    silence = Frames(31, np.zeros((2, 8), np.complex64))
    return blocks.ChannelEmulator(9).process(silence, state).data.view("f4").ravel().tolist()


def codewords():
    """For each size, the digest of one LDPC codeword."""
    found = {}
    for k, n in LDPC_SIZES:
        message = next(blocks.BitSource(k, 1, seed=9).generate()).data
        codeword = dsp.Ldpc(k, n, 2).encode(message)
        found[f"{k}/{n}"] = hashlib.sha256(codeword.tobytes()).hexdigest()[:16]
    return found


#: The fields of a link's result that are pinned. Release 0.1.0 has the first four.
COUNTS = ["bits", "bit_errors", "predicted_ber", "evm", "frame_errors", "raw_ber", "turbo_rounds"]


def counts(settings):
    result = Link(**SMALL | settings).run("inline")
    return [getattr(result, name) for name in COUNTS]
