"""The blocks of transmitter, channel and receiver in order, by the names of their places."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self, TypeAlias

from afdm_blocks import blocks, dsp
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.runtime import Block, Flowgraph

Chain: TypeAlias = dict[str, Block]

#: On the air these are light, and share a process with their neighbours.
_AIR_GROUPS = (
    ("source", "encoder", "mapper", "builder"),
    ("estimator", "widths", "demodulator"),
    ("guard_remover", "decoder", "filler", "demapper", "sink"),
)


def transmit(
    source: Block,
    constellation: dsp.Constellation,
    builder: blocks.BurstBuilder | None = None,
    encoder: Block | None = None,
) -> Chain:
    """From bits to samples at the symbol rate: plain frames, or the bursts of a `builder`."""
    last: Chain = {"builder": builder} if builder else {"modulator": blocks.Modulator()}
    coding: Chain = {"encoder": encoder} if encoder else {}
    return {"source": source, **coding, "mapper": blocks.QamMapper(constellation), **last}


def receive(equalizer: Any, rounds: int, keep: bool = False) -> Chain:
    """From samples that are stamped with their channel to symbols."""
    return {
        "demodulator": blocks.Demodulator(keep=keep),
        "equalizer": blocks.Equalizer(rounds=rounds, own=[equalizer]),
    }


class ReceiverChain(NamedTuple):
    """`receive` for a radio's bare samples, of which the receiver is told nothing."""

    synchronizer: blocks.Synchronizer
    estimator: blocks.ChannelEstimator
    demodulator: Block
    equalizer: Block
    guard_remover: blocks.GuardRemover

    @classmethod
    def make(
        cls,
        equalizer: Any,
        band: int | None,
        rounds: int,
        oversampling: int | None = None,
        turbo: int = 0,
    ) -> Self:
        equalizer = loaded(equalizer)
        return cls(
            synchronizer=blocks.Synchronizer(oversampling),
            estimator=blocks.ChannelEstimator(equalizer, band),
            guard_remover=blocks.GuardRemover(),
            **receive(equalizer, rounds, keep=bool(turbo)),
        )


def group_for_the_air(graph: Flowgraph, chain: Chain) -> None:
    """Group those blocks of `chain` that are in `graph`."""
    wired: Iterable[Block] = list(graph.blocks.values())
    for names in _AIR_GROUPS:
        members = [chain[name] for name in names if any(chain.get(name) is b for b in wired)]
        if len(members) > 1:
            graph.group(*members)
