"""The frame format of a burst: subcarriers, prefix, pilot guard and modulation."""

from dataclasses import dataclass

from afdm_blocks.checks import whole
from afdm_blocks.dsp.mapping.qam import Qam
from afdm_blocks.dsp.waveform import MAX_N, Waveform

#: A packet fills this many frames, and a burst holds whole packets.
PACKET_FRAMES = 16
MAX_BURST_FRAMES = 256
MIN_N = 64
MAX_PREFIX = 127
#: With k = 1 the pilot cannot tell a delay of one sample from a normalized Doppler of 1.
LEAST_C1_INDEX = 2
DEFAULT_C1_INDEX = 3


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The frame format that all the bursts of a transmission share. The header carries it.

    Symbol 0 of a frame is the pilot, with `guard` zeros on each side of it, cyclically.

    Attributes:
        n: Subcarriers, from 64 to 4096.
        prefix: From 4 to n/4 samples, and at most 127. It bounds the delay spread.
        guard: From 3 to n/4 symbols. It keeps the data clear of the pilot's response while
            k·(delay spread + 1) ≤ guard + 1, where k is the c1 index.
        qam: The QAM order of the data symbols.
        burst_frames: Frames in each burst but the last: a multiple of 16, up to 256.

    >>> Layout().data_symbols, Layout().c1_choices(spread=6)
    (209, range(2, 4))
    """

    n: int = 256
    prefix: int = 16
    guard: int = 23
    qam: int = 4
    burst_frames: int = 128

    def __post_init__(self) -> None:
        n = whole("subcarriers (on the air)", self.n, MIN_N, MAX_N)
        checked = {
            "n": n,
            "prefix": whole(f"prefix (on the air, at N = {n})", self.prefix, 4, longest_prefix(n)),
            "guard": whole(f"guard (at N = {n})", self.guard, 3, longest_guard(n)),
            "qam": Qam(self.qam).order,
            "burst_frames": whole(
                "frames a burst", self.burst_frames, PACKET_FRAMES, MAX_BURST_FRAMES
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.burst_frames % PACKET_FRAMES:
            raise ValueError(
                f"frames a burst must be a multiple of {PACKET_FRAMES}, got {self.burst_frames}"
            )

    @property
    def frame_length(self) -> int:
        """Samples per frame, at the symbol rate."""
        return self.prefix + self.n

    @property
    def data(self) -> slice:
        """The symbols of a frame that carry data."""
        return slice(self.guard + 1, self.n - self.guard)

    @property
    def data_symbols(self) -> int:
        return self.n - 2 * self.guard - 1

    @property
    def frame_bits(self) -> int:
        return self.data_symbols * (self.qam.bit_length() - 1)

    @property
    def pilot_energy(self) -> float:
        """Relative to the energy of one data symbol."""
        return self.n / 10

    def check_c1_index(self, c1_index: int) -> int:
        """Return `c1_index`, if the pilot's response over a whole prefix fits in a frame."""
        return whole("the c1 index (on the air)", c1_index, LEAST_C1_INDEX, self._most_c1_index)

    def c1_choices(self, spread: int) -> range:
        """The c1 indices that the guard allows at a delay `spread` in symbols: at least one."""
        most = min(self._most_c1_index, (self.guard + 1) // (spread + 1))
        return range(LEAST_C1_INDEX, max(LEAST_C1_INDEX, most) + 1)

    def waveform(self, c1_index: int) -> Waveform:
        return Waveform(self.n, c1_index / (2 * self.n), 1 / (2 * self.n), self.prefix)

    @property
    def _most_c1_index(self) -> int:
        return min(63, self.n // (self.prefix + 3))


def longest_prefix(n: int) -> int:
    return min(MAX_PREFIX, n // 4)


def longest_guard(n: int) -> int:
    return min(1023, n // 4)


def default_guard(n: int) -> int:
    return min(Layout.guard, longest_guard(n))
