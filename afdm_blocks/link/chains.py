"""The blocks of transmitter, channel and receiver in order, by the names of their places."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self, TypeAlias

from afdm_blocks import blocks, dsp
from afdm_blocks.link.settings import Settings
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


def channel(s: Settings, sample_rate: float | None, told: bool) -> Chain:
    """The emulator and the impairments that the settings ask for.

    Args:
        sample_rate: To throttle the stream to, if any.
        told: Whether the receiver is told the channel. If not, it gets a radio's samples.
    """
    chain: Chain = {}
    if s.clip is not None:
        chain["clipper"] = blocks.Clipper(s.clip)
    if sample_rate is not None:
        chain["throttle"] = blocks.Throttle(sample_rate)
    chain["emulator"] = blocks.ChannelEmulator(s.seed)
    if told and s.timing_offset:
        chain["timing_offset"] = blocks.TimingOffset(s.timing_offset)
    if told and s.clock_offset:
        chain["clock_offset"] = blocks.ClockOffset(s.clock_offset)
    if s.carrier_offset:
        chain["carrier_offset"] = blocks.CarrierOffset(s.carrier_offset, spacing=s.spacing)
    if s.phase_noise:
        chain["phase_noise"] = blocks.PhaseNoise(
            s.phase_noise, spacing=s.spacing, seed=s.seed, tracked=told
        )
    if not told:
        # A stop can cut the emulator's stream inside a burst, which silence must not make whole.
        chain["shaper"] = blocks.PulseShaper(
            lead_out=0, delay=s.timing_offset, clock_offset=s.clock_offset
        )
    return chain


def receive(equalizer: Any, rounds: int, keep: bool = False) -> Chain:
    """From samples that are stamped with their channel to symbols."""
    return {
        "demodulator": blocks.Demodulator(keep=keep),
        "equalizer": blocks.Equalizer(rounds=rounds, own=[equalizer]),
    }


def decoding(chain: Chain, s: Settings, length: int, cautious: bool) -> Chain:
    """A `chain` that ends in an equalizer, and on to the information bits if there is a code.

    Args:
        length: Coded bits a frame.
        cautious: Whether something acts on the frames that the equalizer is not told of.
    """
    if s.code is None:
        return chain
    if s.turbo:
        before = {name: block for name, block in chain.items() if name != "equalizer"}
        turbo = blocks.TurboReceiver(s.code, length, s.turbo, chain["equalizer"], cautious=cautious)
        return before | {"turbo": turbo}
    demapper = blocks.Demapper(soft=True, cautious=cautious)
    return chain | {"demapper": demapper, "decoder": blocks.Decoder(s.code, length)}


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
