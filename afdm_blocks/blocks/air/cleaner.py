"""Removes tones, impulses and I/Q imbalance from a radio's samples."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks.air.acquisition.blind.classification import measure_level
from afdm_blocks.air.acquisition.cleaning.echoes import EchoMeter
from afdm_blocks.air.acquisition.cleaning.imbalance import ImbalanceCorrector
from afdm_blocks.air.acquisition.cleaning.impulses import ImpulseBlanker
from afdm_blocks.air.acquisition.cleaning.tones import BLOCKS, ToneCanceller
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.checks import Array, real
from afdm_blocks.kinds import IQ
from afdm_blocks.runtime import Block, Frames

#: Samples in a block. If a symbol is known to be long, a block grows to hold at least so many.
_BLOCK, _BLOCK_SYMBOLS = 256, 8
_LONGEST_BLOCK = 2**15
#: Clipping is measured on so many samples, once in so many.
_MEASURED, _CHECKUP = 2**12, 2**19
#: Tags that mark one place in the stream, and those whose change begins another stream.
_MARKS, _SETTINGS = ("discontinuity", "burst_end"), ("sample_rate", "frequency", "air")


class Cleaner(Block):
    """Subtracts tones, blanks impulses and corrects I/Q imbalance, whatever the signal's format.

    Samples that have none of them pass bit for bit, and the sizes of the batches do not matter.
    It reports what it has removed:

    - `tones`: each with its `frequency` in cycles per sample, its `frequency_hz` if the sample
      rate is known, and its `level_dbfs`. They are the latest values, the strongest tone first.
    - `impulses`, `samples_blanked`: counts.
    - `iq_gain_db`, `iq_phase_deg`: the imbalance, as `afdm channel` takes it, or None.
    - `clipped_share`: of the input, once a tone or an imbalance hides it from later blocks.

    To explain a failure, it reports `loudest_dbfs`, and any `echoes` in those loudest samples that
    are too long for a prefix: their length in `samples`, and roughly in `symbols`.

    Args:
        look_ahead: Hold back up to 33,000 samples, so that a fault is removed from its start. That
            suits a recording. Otherwise only a suspected impulse waits, for up to 512 samples.
        symbol_rate: In Hz, if it is known. A signal of several hundred samples per symbol could
            otherwise pass for a tone.

    >>> from afdm_blocks.testing import run_block
    >>> noise = np.random.default_rng(0).normal(0, 0.01, (20_000, 2)) @ [1, 1j]
    >>> tone = 0.1 * np.exp(2j * np.pi * 0.2 * np.arange(20_000))
    >>> (found,) = run_block(Cleaner(look_ahead=True), noise + tone).report["tones"]
    >>> round(found["frequency"], 4), round(found["level_dbfs"])
    (0.2, -20)
    """

    inputs = outputs = {"iq": IQ}
    compile_hints = CompileHints()

    def __init__(self, look_ahead: bool = False, symbol_rate: float | None = None) -> None:
        if symbol_rate is not None:
            symbol_rate = real("symbol rate (Hz)", symbol_rate, 1e-3, 1e11)
        self._look_ahead, self._symbol_rate = bool(look_ahead), symbol_rate
        self._make_stages(_BLOCK)
        #: The index and the tags of the next sample to give, and the index of the next to come.
        self._index, self._tags, self._expected = 0, dict[str, Any](), -1
        self._is_broken = False
        self._clipped, self._next_checkup = 0.0, 0

    def _make_stages(self, block: int) -> None:
        self._tones = ToneCanceller(block, self._look_ahead)
        self._blanker = ImpulseBlanker(block)
        self._corrector = ImbalanceCorrector(BLOCKS * block, self._look_ahead)
        self._meter = EchoMeter(4 * BLOCKS * block)

    def prepare(self) -> None:
        times = np.arange(2 * BLOCKS * _BLOCK)
        samples = np.exp(1e-4j * times**2)
        if not self.compile_hints.may_pause:  # Add a tone, and I/Q imbalance.
            samples = np.exp(1j * times) + 0.1 * samples
            samples.imag *= 0.7
        list(Cleaner().process(Frames(0, samples)))

    def process(self, iq: Frames) -> Iterator[Frames]:
        tags = {name: value for name, value in iq.tags.items() if name not in _MARKS}
        rate = tags.get("sample_rate")
        if self._expected < 0 and rate and self._symbol_rate:
            wanted = 2 ** math.ceil(math.log2(_BLOCK_SYMBOLS * rate / self._symbol_rate))
            self._make_stages(min(max(_BLOCK, wanted), _LONGEST_BLOCK))
        is_broken = bool(iq.tags.get("discontinuity"))
        retuned = any(tags.get(name) != self._tags.get(name) for name in _SETTINGS)
        if is_broken or retuned or iq.index != self._expected:
            yield from self.flush()
            self._index, self._is_broken = iq.index, is_broken
        self._tags, self._expected = tags, iq.stop
        samples = np.ascontiguousarray(iq.data, np.complex64)
        yield from self._frames(self._cleaned([samples], ending=False), iq)
        if self._hides_clipping and iq.stop > self._next_checkup and len(samples) >= _MEASURED:
            middle = np.nan_to_num(samples[len(samples) // 2 - _MEASURED // 2 :][:_MEASURED])
            self._clipped, self._next_checkup = measure_level(middle).clipped, iq.stop + _CHECKUP

    def flush(self) -> Iterator[Frames]:
        yield from self._frames(self._cleaned([], ending=True))

    def _cleaned(self, pieces: list[Array], ending: bool) -> list[Array]:
        for stage in (self._tones, self._blanker, self._corrector, self._meter):
            pieces = [out for piece in pieces for out in stage.feed(piece)]
            pieces += stage.finish() if ending else []
        return pieces

    def _frames(self, pieces: Iterable[Array], iq: Frames | None = None) -> Iterator[Frames]:
        if ready := [piece for piece in pieces if len(piece)]:
            tags = self._tags | ({"discontinuity": True} if self._is_broken else {})
            # Pieces that no stage has changed or held are views of the batch, and need no copy.
            if (
                iq
                and iq.index == self._index
                and all(np.may_share_memory(p, iq.data) for p in ready)
            ):
                samples = iq.data[: sum(map(len, ready))]
            else:
                samples = np.concatenate(ready)
            frames = Frames(self._index, samples, tags)
            self._index, self._is_broken = frames.stop, False
            yield frames

    @property
    def _hides_clipping(self) -> bool:
        return bool(self._tones.removed or self._corrector.imbalance)

    def report(self) -> Mapping[str, Any]:
        rate, (gain, phase) = (
            self._tags.get("sample_rate"),
            self._corrector.imbalance or (None,) * 2,
        )
        return {
            "tones": [
                {
                    "frequency": frequency,
                    "frequency_hz": frequency * rate if rate else None,
                    "level_dbfs": 10 * math.log10(power + 1e-300),
                }
                for frequency, power in sorted(self._tones.removed.items(), key=lambda t: -t[1])
            ],
            "impulses": self._blanker.impulses,
            "samples_blanked": self._blanker.blanked,
            "iq_gain_db": gain,
            "iq_phase_deg": phase,
            "loudest_dbfs": 10 * math.log10(self._meter.power) if self._meter.power else None,
            "echoes": self._meter.echoes and self._meter.echoes._asdict(),
            **({"clipped_share": self._clipped} if self._hides_clipping else {}),
        }
