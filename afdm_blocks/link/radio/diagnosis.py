"""Messages that say why a receiver decodes nothing or lacks data, and what to try."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afdm_blocks.air.acquisition.blind.band_and_symbol_rate import BINS
from afdm_blocks.air.acquisition.blind.classification import CLIPPING
from afdm_blocks.air.transport.payload_io import STDIO, is_file, is_udp
from afdm_blocks.display import counted, hertz

#: Advice for each class of input signal.
_ADVICE = {
    "nothing": "check the antenna or cable, and that the source is the right one",
    "noise": "check that the transmitter is on, the frequency, the gain and the sample format. A "
    "signal that fills the band also looks so: it needs a sample rate of its width or more",
    "faint": "raise the gain or the transmitter's power, and check the frequency",
    "foreign": "check the frequency and the sample format. Ours is 1.15 to 1.5 symbol rates wide, "
    "so it needs that oversampling or more",
    "clipping": "lower the receiver's gain, and check the sample format",
    "weak": "a header needs about 0 dB, so raise the gain or the transmitter's power",
    "distorted": "check the sample rate and the oversampling, and that no samples are dropped",
}
#: The delay spread in symbols that a prefix of 32 and a guard of 64 hold, with a margin.
_LONG_SPREAD = 16
_LISTED_GAPS = 8
_STRONGER = "send it with more --repair, or a lower rate of --code"


def describe(signal: Mapping[str, Any] | None, sample_rate: float | None) -> str | None:
    """A few words on a signal classification in the report of a `BlindSynchronizer`."""
    if signal is None:
        return None
    kind, level = signal["kind"], signal["level"]
    if kind == "nothing":
        return "silence: the samples do not vary"
    if kind == "clipping":
        return f"clipping: {level['clipped']:.0%} of the samples are at the limit"
    if kind == "weak":
        return f"our signal, too weak: SNR about {signal['snr_db']:z.0f} dB"
    if kind == "distorted":
        return "our signal, strong enough, but its headers are damaged"
    dbfs = f"{level['dbfs']:z.0f} dBFS"
    if kind == "noise":
        return f"silence: only noise, at {dbfs}"
    what = "a signal that is not ours" if kind == "foreign" else "a signal too faint to name"
    return f"{what}: {_band(signal['centre'], signal['width'], sample_rate)}, {dbfs} in all"


def with_tones(signal: Any, tones: Sequence[Mapping[str, Any]]) -> Any:
    """The classification of samples in which the cleaning has left only noise: a carrier."""
    if not (tones and signal and signal["kind"] in ("nothing", "noise")):
        return signal
    level = {"dbfs": tones[0]["level_dbfs"]}
    return {"kind": "foreign", "level": level, "centre": tones[0]["frequency"], "width": 0}


def _band(centre: float, width: float, sample_rate: float | None) -> str:
    def shown(cycles: float) -> str:
        return hertz(float(f"{cycles * sample_rate:.3g}")) if sample_rate else f"{cycles:.3g} fs"

    if width == 1:
        return "bursts that fill the band"
    return f"{'a carrier' if width < 8 / BINS else f'{shown(width)} wide'} at {shown(centre)}"


def why_nothing_decodes(report: Mapping[str, Any]) -> str | None:
    """The cause and the remedy, given the reports of a receiver's blocks. None if bursts came."""
    if report["nonzero"] and not report["complex"] and _overlaps_its_image(report):
        return (
            "the samples are real-valued, and the signal is at 0 Hz: the receiver needs I and Q, "
            "or the signal on a carrier. Check the sample format"
        )
    if report["bursts"]:
        return None
    if not report["samples"]:
        return "no samples came: check the address, and that the other end is sending"
    if report["refusal"]:
        return f"no burst could be used: {report['refusal']}"
    if report["cut_short"]:
        return "the samples stop in the middle of the first burst: is the recording truncated?"
    if report["bursts_broken"]:
        return "every burst was broken by lost or invalid samples"
    if report["samples_invalid"] > report["samples"] / 100:
        return "no burst was found, and many samples are NaN or huge: check the sample format"
    outcome = f"no burst was found in {report['samples']:,} samples"
    if (signal := report["impression"]) is None:
        return f"{outcome}: they are too few, or too often broken, to hold one"
    if report["nonzero"] and not report["complex"]:
        outcome += ", which are real-valued"
    if (loudest := report.get("loudest_dbfs")) is not None and signal["kind"] != "clipping":
        if advice := echo_advice(report):
            return f"{outcome}. They hold a signal at {loudest:z.0f} dBFS with {advice}"
        if signal["kind"] in ("faint", "foreign"):  # It may have been classified as it died away.
            signal = {**signal, "level": {"dbfs": max(loudest, signal["level"]["dbfs"])}}
    if tones := report.get("tones"):
        outcome += f", even without {counted(len(tones), 'tone')}"
        signal = with_tones(signal, tones)
    seen = describe(signal, report.get("sample_rate"))
    return f"{outcome}. They hold {seen}; {_ADVICE[signal['kind']]}"


def echo_advice(report: Mapping[str, Any]) -> str | None:
    """The length of echoes that are too long for any prefix, and the settings that help."""
    if not (echoes := report.get("echoes")):
        return None
    rate, period = report.get("sample_rate"), report.get("samples_per_symbol")
    symbols = echoes["samples"] / period if period else echoes["symbols"]
    seconds = echoes["samples"] / (rate or 1)
    length = f"{float(f'{1e3 * seconds:.2g}'):g} ms" if rate else f"{echoes['samples']:,} samples"
    slower = 2 ** math.ceil(math.log2(max(2, symbols / _LONG_SPREAD)))
    return (
        f"echoes of up to {length}, or about {symbols:.0f} symbols, and more gain will not help: "
        f"give afdm tx --prefix 32 --guard 64, and divide its --spacing by {slower}, or its "
        "--bandwidth"
    )


def _overlaps_its_image(report: Mapping[str, Any]) -> bool:
    return "carrier" in report and abs(report["carrier"]) * report["samples_per_symbol"] < 0.5


def clipping(share: float | None) -> str | None:
    """A warning, if the fraction of clipped samples is large enough to matter."""
    if share is None or share < CLIPPING:
        return None
    return f"{share:.0%} of the samples are clipped: {_ADVICE['clipping']}"


def why_packets_fail(report: Mapping[str, Any]) -> str:
    """A sentence to add where bursts came but their packets failed, if the signal explains it."""
    if clipped := clipping(report["clipped_share"]):
        return f". {clipped}"
    if advice := echo_advice(report):
        return f". The signal has {advice}"
    snr = report.get("snr_db")
    weak = snr is not None and snr < (3 if report.get("code") else 12) and not report["packets"]
    return f". The signal is ours, but too weak: SNR {snr:z.0f} dB" if weak else ""


def why_incomplete(report: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Why a run that received bursts has failed, if it has, from the reports of its blocks."""
    state, content = report["file"], report["content"]
    if state == "written":
        return None
    if state == "unheard":
        if content == "file":
            return "the bursts carry a file, not datagrams: name a file as the output, or -"
        return "the bursts carry test bits, not a file: leave out the output file"
    outcome = _not_written(file)
    if state == "corrupt":
        return f"{outcome}: {what_lacks(report)}"
    if content != "file":
        return _stream_problem(report, file)
    if report["cut_short"]:
        advice = "The samples stop in the middle of a burst: is the recording truncated?"
    elif report["code"]:
        advice = f"Try --turbo 4, or {_STRONGER}"
    else:
        advice = "Without a code one wrong bit loses a file: send it with afdm tx --code 1/2"
    return f"{outcome}: {what_lacks(report)}. {advice}"


def _stream_problem(report: Mapping[str, Any], file: str | os.PathLike[str]) -> str | None:
    """Losses and a missing end are no failure for a UDP output, or for datagrams to stdout."""
    lost = report["bytes_lost"] or report.get("datagrams_lost")
    what = what_lacks(report)
    if not (lost or report["packets"]):
        return f"{what}: try --turbo 4, or {_STRONGER}"
    if is_file(file):
        return f"{_not_written(file)}: {what}. --output - keeps what arrives"
    if is_udp(file) or report["content"] == "datagrams":
        return None
    return f"{what}: start the receiver first, or {_STRONGER}" if lost else what


def _not_written(file: str | os.PathLike[str]) -> str:
    is_named = file != STDIO and not Path(file).is_dir()
    return f"{file} was not written" if is_named else "nothing was written"


def what_lacks(report: Mapping[str, Any]) -> str:
    """What is wrong with a file or a stream that is not whole, from the report of its sink."""
    if report["file"] == "corrupt":
        return "every packet passed its CRC, but the whole fails its SHA-256"
    if report["content"] != "file":
        if report["bytes_lost"] or report.get("datagrams_lost"):
            return f"the stream lacks {counted(report['bytes_lost'], 'byte')}"
        if report["packets"]:
            return "the end of the stream did not come"
        return "no packet of the stream passed its CRC"
    if report.get("size") is None:
        return "all of it is missing, since no packet passed its CRC"
    if report["code"]:
        needed = counted(report["packets_needed"], "more packet")
        return f"it needs {needed}, and {report['packets_lost']:,} were lost"
    if not (gaps := report["missing"]):
        return "the packet with its SHA-256 is missing"
    listed = ", ".join(f"{first}-{last}" for first, last in gaps[:_LISTED_GAPS])
    more = " and more (--json lists them)" if len(gaps) > _LISTED_GAPS else ""
    return f"{report['bytes_missing']:,} of {report['size']:,} bytes are missing: {listed}{more}"
