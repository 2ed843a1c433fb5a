"""Counts bit and frame errors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, stamped_constellation, tag
from afdm_blocks.checks import Array, choice, finite, whole
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME, MAX_SEED, random_bits
from afdm_blocks.kinds import BITS, SYMBOLS
from afdm_blocks.runtime import Block, Frames

#: A decoder's columns, whose means are reported.
_AVERAGED = ("raw_ber", "turbo_rounds")


class BerSink(Block):
    """Compares what arrives with the bits of `BitSource`, made again from seed and frame number.

    `report` gives `frames`, `bits`, `bit_errors`, `ber`, `frame_errors`, `frames_lost`, `evm`
    (RMS, as a ratio) and `predicted_ber`. A rate is None until there is something to base it on.
    Lost frames are counted apart and play no part in the BER. After a decoder it also gives
    `raw_ber`, and after a turbo receiver the mean of `turbo_rounds`. If only some frames came with
    a prediction, `predicted_errors` and `predicted_bits` are the sums over those.

    Args:
        takes: "symbols" from an equalizer, or "bits" from a demapper, which give no EVM.
        seed: The source's. None reads the `seed` tag.
        frames: How many were sent, so that frames missing at the end count as lost too.
        first: The number of the first frame that was sent.
        length: The bits that the source gave a frame, if fewer may arrive. Those that do are
            compared with its first, so pilots can take the place of its last.

    >>> from afdm_blocks.testing import run_block
    >>> from afdm_blocks.blocks import BitSource
    >>> sent = next(BitSource(8, frames=1).generate())
    >>> run_block(BerSink("bits"), sent.with_data(1 - sent.data)).report["ber"]
    1.0
    """

    per_frame_tags = PER_FRAME

    def __init__(
        self,
        takes: str = "symbols",
        *,
        seed: int | None = None,
        frames: int | None = None,
        first: int = 0,
        length: int | None = None,
    ) -> None:
        self.inputs = {
            takes: BITS if choice("takes", takes, ("symbols", "bits")) == "bits" else SYMBOLS
        }
        self._seed = None if seed is None else whole("seed", seed, 0, MAX_SEED)
        self._length = 0 if length is None else whole("length", length, 1, 2**62)
        self._next = whole("first", first, 0, MAX_FRAME)
        self._stop = first + (0 if frames is None else whole("frames", frames, 1, MAX_FRAME))
        self._counts = dict.fromkeys(
            ("frames", "bits", "bit_errors", "frame_errors", "frames_lost"), 0
        )
        self._error_energy, self._symbols = 0.0, 0
        self._predicted_errors, self._predicted_bits = 0.0, 0
        self._sums: dict[str, float] = {}

    def prepare(self) -> None:
        dsp.Qam().decide(dsp.Qam().map(random_bits(0, 0, 1, 2)[0]))

    def process(self, frames: Frames) -> None:
        self.count(frames)

    def count(self, frames: Frames) -> Array:
        """Add `frames` to the totals, and give the bit errors of each."""
        return BerSink.measure(self, frames)["errors"]  # A subclass may use that name otherwise.

    def measure(self, frames: Frames) -> dict[str, Array]:
        """Add `frames` to the totals, and give by name what was found in each."""
        if frames.index < self._next:
            raise ValueError(f"frame {frames.index} came after frame {self._next - 1}")
        seed = tag(frames, "seed", "the bit source") if self._seed is None else self._seed
        qam = stamped_constellation(frames) if "symbols" in self.inputs else None
        bits = qam.decide(finite("symbols", frames.data)) if qam else frames.data
        length = bits.shape[1]
        if 0 < self._length < length:
            raise ValueError(f"a frame came with {length} bits, but was sent with {self._length}")
        sent = random_bits(seed, frames.index, len(frames), self._length or length)[:, :length]
        errors = np.bitwise_count(np.packbits(bits != sent, axis=1)).sum(axis=1, dtype=np.int64)
        found = {"errors": errors, "frame_errors": (errors > 0).astype(np.int64)}
        if qam:
            miss = qam.map(sent)
            np.subtract(frames.data, miss, out=miss)
            energies = _energies(miss)
            found["error_power"] = energies / miss.shape[1]
            self._error_energy += float(energies.sum())
            self._symbols += miss.size
        if "predicted_ber" in frames.columns:
            found["predicted"] = frames.columns["predicted_ber"]
            self._predicted_errors += float(found["predicted"].sum()) * length
            self._predicted_bits += bits.size
        for name in filter(frames.columns.__contains__, _AVERAGED):
            found[name] = frames.columns[name].astype(np.float64)
            self._sums[name] = self._sums.get(name, 0.0) + float(found[name].sum())
        self._counts["frames"] += len(frames)
        self._counts["bits"] += bits.size
        self._counts["bit_errors"] += int(errors.sum())
        self._counts["frame_errors"] += int(np.count_nonzero(errors))
        self._counts["frames_lost"] += frames.index - self._next
        self._next = frames.stop
        return found

    def flush(self) -> None:
        if not self.stopping and self._stop > self._next:
            self._counts["frames_lost"] += self._stop - self._next
            self._next = self._stop

    def report(self) -> Mapping[str, Any]:
        bits = self._counts["bits"]
        # A prediction for only some of the frames is not one for the BER beside it.
        predicted = bits if self._predicted_bits == bits else 0
        sums = {"predicted_errors": self._predicted_errors, "predicted_bits": self._predicted_bits}
        return {
            **self._counts,
            **(sums if 0 < self._predicted_bits < bits else {}),
            "ber": self._counts["bit_errors"] / bits if bits else None,
            "predicted_ber": self._predicted_errors / predicted if predicted else None,
            "evm": math.sqrt(self._error_energy / self._symbols) if self._symbols else None,
            **{name: total / self._counts["frames"] for name, total in self._sums.items()},
        }


def _energies(values: Array) -> Array:
    """The energy of each row."""
    with np.errstate(over="ignore", invalid="ignore"):
        energies = np.vecdot(values, values).real
    if np.isfinite(energies).all():
        return np.asarray(energies, np.float64)
    # Zero forcing on a very weak channel gives errors whose squares pass single precision.
    return np.asarray(np.linalg.norm(values.astype(np.complex128), axis=1) ** 2)
