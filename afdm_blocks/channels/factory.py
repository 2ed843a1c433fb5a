"""Factories, which make a channel's model from the link's other settings."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from afdm_blocks.channels.base import Model
from afdm_blocks.channels.fading import Scattering
from afdm_blocks.dsp.propagation.paths import MAX_DOPPLER, MAX_PATHS


@dataclass(frozen=True)
class Conditions:
    """The settings of `channels.model`, checked."""

    n: int
    spacing: float
    scattering: Scattering
    delay_spread: float | None
    delay_offset: float
    #: (rx, tx). Only a replay needs them, to know which of its own to play.
    antennas: tuple[int, int] = (1, 1)

    def check_fading(self, name: str, taps: int, rays: int) -> None:
        """Refuse too large a Doppler shift, or more taps times sinusoids than `MAX_PATHS`."""
        scattering = self.scattering
        drawn = round(scattering.max_shift) if scattering.integer else scattering.max_shift
        check_shift(
            drawn + abs(scattering.common_shift),
            "speed, carrier, max_doppler, normalized_doppler or doppler_offset",
        )
        if scattering.max_shift and not drawn:
            warnings.warn(
                f"integer_doppler rounds every shift to 0, as the largest is only "
                f"{scattering.max_shift:.3g} subcarrier spacings: give a normalized_doppler of 1 "
                "or more",
                stacklevel=3,
            )
        if taps > MAX_PATHS:
            raise ValueError(f"{name} has over {MAX_PATHS} taps and rays: keep the strongest")
        if scattering.sinusoids > (most := (MAX_PATHS - rays) // (taps - rays)):
            raise ValueError(
                f"{name} with {scattering.sinusoids} sinusoids has more than {MAX_PATHS} paths: "
                f"use at most {most}"
            )


class ModelFactory(ABC):
    """Makes a model.

    Attributes:
        random: Whether its realizations differ.
        fades: Whether the settings of fading apply to it: speed, gains and so on.
        scales: Whether `delay_spread` does.
        flat: Whether it is one path that no tuning can change.
    """

    name: str
    random = False
    fades = False
    scales = False
    flat = False

    @abstractmethod
    def make(self, conditions: Conditions) -> Model: ...


def check_shift(largest: float, causes: str) -> None:
    """Refuse a Doppler shift that is past the limit."""
    if largest > MAX_DOPPLER:
        raise ValueError(
            f"the Doppler shift reaches {largest:.6g} subcarrier spacings, "
            f"past the limit of {MAX_DOPPLER:g}: lower {causes}"
        )


@contextmanager
def reporting(kind: str, name: str, quiet: bool = False) -> Iterator[list[str]]:
    """Puts a channel's name on each error, and issues the warnings that are added to the list."""
    source = f"{kind} {name if name.isprintable() else repr(name)}"
    cautions: list[str] = []
    try:
        yield cautions
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    for caution in () if quiet else cautions:
        warnings.warn(f"{source}: {caution}", stacklevel=4)
