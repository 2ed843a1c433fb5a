"""The blocks of transmitter, channel and receiver in order, by the names of their places."""

from typing import Any, NamedTuple, Self, TypeAlias

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.air.controllers import WidthController
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.runtime import Block, Flowgraph

Chain: TypeAlias = dict[str, Block]

#: In the burst modem these blocks do little work, and share a process with their neighbours.
_BURST_GROUPS = (
    ("source", "encoder", "mapper", "builder"),
    ("estimator", "widths", "demodulator"),
    ("guard_remover", "decoder", "filler", "sink"),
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


def burst_receiver(
    equalizer: Any,
    band: int | None,
    rounds: int,
    turbo: int | None,
    synchronizer: blocks.Synchronizer | None = None,
    chooses_widths: bool = False,
) -> Chain:
    """From a radio's bare samples to the data symbols of its bursts, or on to their bits.

    Args:
        turbo: The most turbo rounds. None leaves the decoder out.
        chooses_widths: Search the pruning for each burst, if the equalizer prunes.
    """
    equalizer = loaded(equalizer)
    chain: Chain = {
        "synchronizer": synchronizer or blocks.Synchronizer(),
        "estimator": blocks.ChannelEstimator(equalizer, band),
    }
    if chooses_widths and EQUALIZERS.find(equalizer).prunes:
        chain["widths"] = WidthController()
    chain["demodulator"] = blocks.Demodulator(keep=bool(turbo))
    chain["equalizer"] = blocks.Equalizer(rounds=rounds, own=[equalizer])
    chain["guard_remover"] = blocks.GuardRemover()
    if turbo is not None:
        chain["decoder"] = blocks.BurstDecoder(turbo, equalizer)
    return chain


class ReceiverChain(NamedTuple):
    """The blocks that every `burst_receiver` has, as attributes."""

    synchronizer: blocks.Synchronizer
    estimator: blocks.ChannelEstimator
    demodulator: Block
    equalizer: Block
    guard_remover: blocks.GuardRemover

    @classmethod
    def of(cls, chain: Chain) -> Self:
        return cls._make(chain[name] for name in cls._fields)

    @classmethod
    def make(
        cls,
        equalizer: Any,
        band: int | None,
        rounds: int,
        oversampling: int | None = None,
        turbo: int = 0,
    ) -> Self:
        synchronizer = blocks.Synchronizer(oversampling)
        return cls.of(burst_receiver(equalizer, band, rounds, turbo, synchronizer))


def group_burst_blocks(graph: Flowgraph, chain: Chain) -> None:
    """Group those blocks of `chain` that are in `graph`."""
    wired = list(graph.blocks.values())
    for names in _BURST_GROUPS:
        members = [chain[name] for name in names if any(chain.get(name) is b for b in wired)]
        if len(members) > 1:
            graph.group(*members)
