"""What `afdm rx` prints."""

from collections.abc import Iterator

from afdm_blocks.air.transport.payload_io import STDIO
from afdm_blocks.cli.display import early
from afdm_blocks.display import counted, hertz, rate
from afdm_blocks.link import Received
from afdm_blocks.link.radio import diagnosis

_PATH = "delay {delay:2}  Doppler {doppler:+z.3f}  {power_db:z5.1f} dB"


def progress(r: Received) -> str:
    if r.snr_db is None:
        return f"searching: {r.samples:,} samples{f'; {r.diagnosis}' if r.diagnosis else ''}"
    bursts = f"{r.bursts:,} bursts ({r.bursts_lost:,} lost)"
    if r.diagnosis:
        return f"{bursts}, now {r.diagnosis}"
    return (
        f"{bursts}  {r.packets:,} packets "
        f"({r.packets_lost:,} lost)  SNR {r.snr_db:.1f} dB  carrier {r.carrier_offset:+z.2f}  "
        f"{counted(r.path_count, 'path')}{f'  BER {rate(r.ber)}' if r.bits else ''}"
        f"{'  clipping' if diagnosis.clipping(r.clipped_share) else ''}"
    )


def summary(r: Received, file: str | None) -> dict[str, str]:
    rows = {"Source": source} if (source := _source(r)) else {}
    if not r.bursts:
        return rows
    others = f", {r.bursts_ignored:,} of other transmissions" if r.bursts_ignored else ""
    others += f", {r.bursts_repeated:,} repeated" if r.bursts_repeated else ""
    rows |= {
        "Samples": f"{r.samples:,} ({r.samples_lost:,} lost, {r.samples_invalid:,} invalid, "
        f"{r.discontinuities:,} breaks) in {r.seconds:.2f} s{early(r.interrupted)}",
        "Signal": _signal(r),
        "Bursts": f"{r.bursts:,} ({r.bursts_lost:,} lost{others})",
        "Packets": f"{r.packets:,} ({r.packets_lost:,} lost)",
        **_channel(r),
    }
    if r.bits:
        rows["Bits"] = f"{r.bits:,} ({r.bit_errors:,} wrong, {r.frames_lost:,} frames lost)"
        rows["BER"] = rate(r.ber) if r.bit_errors else "no errors"
    if r.ber_heard is not None:
        rows["BER of received bursts"] = rate(r.ber_heard) if r.ber_heard else "no errors"
    if r.code:
        rows["Code"] = f"LDPC at rate {r.code}"
    if r.datagrams is not None:
        rows["Datagrams"] = f"{r.datagrams:,} ({r.datagrams_lost:,} lost)"
    if r.bytes_delivered is not None:
        rows["Bytes"] = f"{r.bytes_delivered:,} ({r.bytes_lost:,} lost)"
    elif r.file == "written":
        name = "standard output" if file == STDIO else file
        rows["File"] = f"{name}, {r.size:,} bytes, SHA-256 checked"
    return rows


def warnings(r: Received) -> Iterator[str]:
    if r.cut_short and r.frames_lost and not r.problem:
        yield (
            "the samples stop in the middle of a burst, and the BER counts the frames that are "
            "missing: is the recording truncated?"
        )
    if r.stream_ended is False and not (r.problem or r.interrupted):
        yield "the end of the stream did not come, so more may be lost than is counted"
    if r.clock_beyond is not None:
        yield (
            f"the sample clock is off by {r.clock_beyond:+,.0f} ppm, more than a crystal would "
            "be, and bits may be lost to it: the sample rate of the transmitter or the receiver "
            "is probably not the one stated, as when a radio rounds it"
        )
    if r.bursts and (clipping := diagnosis.clipping(r.clipped_share)):
        yield clipping


def _source(r: Received) -> str:
    parts = (
        r.sample_rate and hertz(r.sample_rate, "S/s"),
        r.frequency and f"at {r.frequency / 1e6:.9g} MHz",
        r.gain is not None and f"gain {r.gain:g} dB",
        r.overflows is not None and counted(r.overflows, "overflow"),
    )
    return ", ".join(each for each in parts if each)


def _signal(r: Received) -> str:
    parts = (
        r.symbol_rate and f"symbol rate {r.symbol_rate:,.{0 if r.symbol_rate > 1e5 else 2}f} Hz",
        f"{r.samples_per_symbol:.6g} samples a symbol",
        r.level_dbfs is not None and f"{r.level_dbfs:z.1f} dBFS",
        r.mirrored and "mirrored (are I and Q swapped?)",
    )
    return ", ".join(each for each in parts if each)


def _channel(r: Received) -> dict[str, str]:
    if r.snr_db is None:
        return {}
    offset = "" if r.carrier_offset_hz is None else f" ({r.carrier_offset_hz:+z,.0f} Hz)"
    widths = f", widths {', '.join(map(str, r.widths))}" if r.widths else ""
    clock = "unknown, as the symbol rate is an estimate"
    return {
        "SNR": f"{r.snr_db:.1f} dB",
        "Carrier offset": f"{r.carrier_offset:+z.3f} subcarriers{offset}",
        "Clock offset": clock if r.clock_offset is None else f"{r.clock_offset:+z.1f} ppm",
        "Paths": f"{r.path_count} in the last burst, at c1 index {r.c1_index}{widths}",
        **{f"  {number}": _PATH.format(**path) for number, path in enumerate(r.paths, 1)},
    }
