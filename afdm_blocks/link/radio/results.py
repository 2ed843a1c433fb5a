"""The result of a receiver."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Received:
    """What a receiver has found, so far or in all. A figure is None until it is known.

    The fields are the reports of the source, the `BlindSynchronizer`, the `ChannelEstimator`, and
    the `FileSink` or the `BurstBerSink`.
    """

    bursts: int = 0
    bursts_lost: int = 0
    bursts_broken: int = 0
    bursts_ignored: int = 0
    packets: int = 0
    packets_lost: int = 0
    samples: int = 0
    samples_lost: int = 0
    samples_invalid: int = 0
    discontinuities: int = 0
    cut_short: bool = False

    snr_db: float | None = None
    carrier_offset: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset: float | None = None
    c1_index: int | None = None
    path_count: int = 0
    paths: Sequence[dict[str, float]] = ()

    frames: int | None = None
    frames_lost: int | None = None
    bits: int | None = None
    bit_errors: int | None = None
    ber: float | None = None

    file: str | None = None
    size: int | None = None
    bytes_missing: int | None = None
    missing: Sequence[Sequence[int]] = ()

    #: At the end: why the file was not written, or why there is no BER to trust.
    problem: str | None = None
    seconds: float = 0.0
    interrupted: bool = False

    #: In Hz: the rate of the samples, and the radio frequency at their 0 Hz.
    sample_rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    overflows: int | None = None

    symbol_rate: float | None = None
    samples_per_symbol: float | None = None
    mirrored: bool | None = None
    latest_snr_db: float | None = None
    level_dbfs: float | None = None
    clipped_share: float | None = None
    #: While nothing decodes: what the latest samples seem to hold.
    diagnosis: str | None = None

    code: str | None = None
    content: str | None = None
    packets_needed: int | None = None
    bytes_delivered: int | None = None
    bytes_lost: int | None = None
    datagrams: int | None = None
    datagrams_lost: int | None = None

    bursts_repeated: int = 0
    ber_heard: float | None = None
    #: The clock offset (SFO) in ppm, if it is larger than a crystal's would be.
    clock_beyond: float | None = None
    #: The pruning widths of lc-bmmse in the latest burst. They are chosen only with feedback.
    widths: Sequence[int] | None = None
    #: Whether a stream's end marker came. Without it, losses after the last packet go uncounted.
    stream_ended: bool | None = None
