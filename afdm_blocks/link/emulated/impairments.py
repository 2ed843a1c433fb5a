"""The channel emulator, with the hardware impairments that the settings ask for."""

from afdm_blocks import blocks
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated.settings import Settings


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
