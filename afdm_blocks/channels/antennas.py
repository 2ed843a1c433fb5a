"""Several antennas at each end: Kronecker correlation, and the angles of a line of sight.

Every pair of antennas has the delays and Dopplers of the one-antenna channel, and its mean power.
"""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.channels.base import Fixed, Model, checked_draw
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.propagation.paths import MAX_RX, MAX_TX, Paths
from afdm_blocks.parts.catalog import Catalog, loaded
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.origin import name_of, shown
from afdm_blocks.parts.parameters import parsed


class Antennas(NamedTuple):
    """In the order of a channel matrix's axes. As text, the transmit antennas come first."""

    rx: int
    tx: int

    @classmethod
    def of(cls, given: Any) -> "Antennas":
        """From "TXxRX", or the pair (tx, rx).

        >>> Antennas.of("1x2")
        Antennas(rx=2, tx=1)
        """
        text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        if not (match := re.fullmatch(r"\s*(\d{1,4})\s*[x×]\s*(\d{1,4})\s*", text.lower())):
            raise ValueError(f"antennas are written TXxRX, such as 1x2 or 2x2, got {given!r:.40}")
        tx, rx = map(int, match.groups())
        if not (1 <= tx <= MAX_TX and 1 <= rx <= MAX_RX):
            raise ValueError(
                f"antennas {tx}x{rx} is past the limit: give 1 to {MAX_TX} transmit antennas, "
                f"then 1 to {MAX_RX} receive antennas"
            )
        return cls(rx, tx)

    def __str__(self) -> str:
        return f"{self.tx}x{self.rx}"


@dataclass(frozen=True, eq=False)
class Correlation:
    """How the antennas' fading is correlated at each end: E[h_rt·conj(h_r't')] = rx_rr'·tx_tt'.

    Attributes:
        tx, rx: A correlation matrix, or the coefficient ρ from 0 to 1 of the outermost antennas.
            In a line of A antennas, two that are d apart then correlate by ρ^((d/(A − 1))²).

    >>> Correlation(0.3, 0.9).matrix("tx", 2).real
    array([[1. , 0.3],
           [0.3, 1. ]])
    """

    tx: Any = 0.0
    rx: Any = 0.0

    @property
    def name(self) -> str:
        tx, rx = (shown(each) if np.ndim(each) == 0 else "a matrix" for each in (self.tx, self.rx))
        return f"tx {tx} and rx {rx}"

    def matrix(self, end: str, count: int) -> Array:
        """That of "tx" or "rx", for so many antennas. ValueError if it is no correlation."""
        given, name = getattr(self, end), f"the correlation at {end}"
        if np.ndim(given) == 0:
            distances = np.subtract.outer(*[np.arange(count) / max(count - 1, 1)] * 2)
            return np.asarray(real(name, given, 0, 1) ** distances**2, np.complex128)
        matrix = np.array(given, np.complex128)
        if matrix.shape != (count, count):
            raise Mismatch(f"{name} has the shape {matrix.shape}, but there are {count} antennas")
        if not np.allclose(matrix, matrix.conj().T) or not np.allclose(matrix.diagonal(), 1):
            raise ValueError(f"{name} must be Hermitian, with ones on its diagonal")
        # Tables of four digits are a little short of that.
        if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-3:
            raise ValueError(
                f"{name} must be positive semidefinite, but has an eigenvalue of {least:.3g}"
            )
        return matrix


class _Correlations(Catalog[Correlation]):
    def source(self, value: Any) -> Any:
        """One number or one matrix is for both ends, and any other pair is (tx, rx)."""
        value = loaded(value)
        both = parsed(value) if isinstance(value, str) else value
        if isinstance(both, numbers.Real) or _is_matrix(both):
            return Correlation(both, both)
        is_pair = isinstance(value, tuple | list) and len(value) == 2
        return Correlation(*value) if is_pair else super().source(value)


def _is_matrix(value: Any) -> bool:
    is_rows = isinstance(value, list | tuple | np.ndarray) and np.iterable(value)
    return is_rows and all(np.ndim(row) == 1 for row in value)


def _adapt(source: Any) -> Correlation:
    if not isinstance(source, Correlation):
        raise ValueError(
            f"a correlation is a level, a coefficient or a channels.Correlation, got {source!r:.60}"
        )
    return source


#: The levels are those of 3GPP TS 38.101-4 for the downlink.
CORRELATIONS = _Correlations(
    "correlation",
    {"low": Correlation(), "medium": Correlation(0.3, 0.9), "high": Correlation(0.9, 0.9)},
    _adapt,
)


class DelayLines(Model):
    """A `DelayLine` between every pair of antennas.

    The first pair has the gains of one antenna, seed for seed.

    Attributes:
        line: The channel of one pair.
        rx_correlation: The matrix.
    """

    def __init__(self, line: DelayLine, correlation: Correlation, steering: Array) -> None:
        self.line, self.taps, self._steering = line, line.taps, steering
        self.reach, self.path_count = line.reach, line.path_count
        self.rx_correlation = correlation.matrix("rx", steering.shape[0])
        self._roots = _root(self.rx_correlation), _root(correlation.matrix("tx", steering.shape[1]))

    @property
    def streams(self) -> int:
        return int(self._steering.shape[1])

    @property
    def pairs(self) -> int:
        return int(self._steering.size)

    def draw(self, rng: np.random.Generator) -> Paths:
        return self.draw_rows([rng]).of_frames(0)

    def draw_rows(self, rngs: Sequence[np.random.Generator]) -> Paths:
        """One realization from each generator, as the rows of one `Paths`."""
        return self.correlated(self.independent_rows(rngs))

    def independent_rows(self, rngs: Sequence[np.random.Generator]) -> Paths:
        """`draw_rows`, before the pairs' scattered paths are correlated."""
        first, taps = self.line.draw_rows(rngs), self.taps
        shape = (2, self.pairs - 1, self.path_count)
        phases, shares = np.array([rng.random(shape) for rng in rngs]).swapaxes(0, 1)
        others = taps.magnitudes * np.exp(2j * np.pi * phases)
        if taps.rayleigh:
            others *= np.sqrt(-np.log1p(-shares))
        gains = np.concatenate([first.gains[:, None], others], axis=1)
        gains = gains.reshape(len(rngs), *self._steering.shape, -1)
        gains[..., : taps.rays] = gains[:, :1, :1, : taps.rays] * self._steering[..., None]
        return Paths(gains, first.delays, first.dopplers)

    def correlated(self, paths: Paths) -> Paths:
        """It avoids matrix products, whose rounding depends on the batch."""
        gains, rays = paths.gains.copy(), self.taps.rays
        for axis, root in enumerate(self._roots, 1):
            scattered = np.moveaxis(gains[..., rays:], axis, -1)
            scattered[:] = sum(scattered[..., [k]] * root[:, k] for k in range(len(root)))
        return Paths(gains, paths.delays, paths.dopplers)


def _root(matrix: Array) -> Array:
    """The lower triangular L with L·Lᴴ = `matrix`, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    upper = np.linalg.qr((vectors * np.sqrt(values.clip(0))).conj().T).R
    lower = upper.conj().T * np.exp(1j * np.angle(upper.diagonal()))
    return np.asarray(lower / np.linalg.norm(lower, axis=1, keepdims=True))


def with_antennas(
    model: Model, antennas: Antennas, correlation: Any, departure: float, arrival: float
) -> Model:
    """`model` between those antennas, which stand in lines, half a wavelength apart.

    Fixed paths and a line of sight leave and arrive at those angles from broadside, in degrees.
    A model that has gains for each pair stays as it is.
    """
    correlation, phases = CORRELATIONS.find(correlation), []
    for end, count, angle in (
        ("arrival", antennas.rx, arrival),
        ("departure", antennas.tx, departure),
    ):
        sine = np.sin(np.radians(real(f"{end}_angle (degrees)", angle, -180, 180)))
        phases.append(np.exp(1j * np.pi * sine * np.arange(count)))
    if antennas == (1, 1):
        return model
    if isinstance(model, DelayLine):
        return DelayLines(model, correlation, np.outer(*phases))
    paths = checked_draw(model, np.random.default_rng(0), 0)
    if paths.gains.ndim == 1 and not (model.random or isinstance(model, Replayed)):
        gains = np.outer(*phases)[..., None] * paths.gains
        return Fixed(Paths(gains, paths.delays, paths.dopplers))
    check_antennas(model, paths, antennas)
    return model


def check_antennas(model: Model, paths: Paths, antennas: Antennas) -> None:
    """Refuse a model whose realization `paths` is for other antennas."""
    if (found := Antennas(*paths.antennas)) != antennas and isinstance(model, Replayed):
        raise Mismatch(
            f"the replay is for antennas {found}, not {antennas}",
            "give impulse responses with antennas, in Sionna's or MATLAB's shape",
        )
    if found != antennas:
        raise Mismatch(
            f"the channel {name_of(model)} is for antennas {found}, not {antennas}",
            f"give antennas {found}, or gains of shape ({antennas.rx}, {antennas.tx}, paths)",
        )
