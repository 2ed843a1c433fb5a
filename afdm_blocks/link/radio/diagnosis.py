"""Messages that say why a receiver decodes nothing, and what to check."""

from collections.abc import Mapping
from typing import Any

from afdm_blocks.air.acquisition.blind.classification import CLIPPING
from afdm_blocks.air.acquisition.blind.spectrum_scan import BINS
from afdm_blocks.display import hertz

#: Advice for each class of input signal.
_ADVICE = {
    "nothing": "check the antenna or cable, and that the source is the right one",
    "noise": "check that the transmitter is on, the frequency, the gain and the sample format. A "
    "signal that fills the band also looks so: it needs an oversampling of 1.5 or more",
    "faint": "raise the gain or the transmitter's power, and check the frequency",
    "foreign": "check the frequency and the sample format. Ours is 1.5 times its symbol rate wide, "
    "so it needs that oversampling or more",
    "clipping": "lower the receiver's gain, and check the sample format",
    "weak": "a header needs about 0 dB, so raise the gain or the transmitter's power",
    "distorted": "check the sample rate and the oversampling, and that no samples are dropped",
}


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
    seen = describe(signal, report.get("sample_rate"))
    return f"{outcome}. They hold {seen}; {_ADVICE[signal['kind']]}"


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
    snr = report.get("snr_db")
    weak = snr is not None and snr < (3 if report.get("code") else 12) and not report["packets"]
    return f". The signal is ours, but too weak: SNR {snr:z.0f} dB" if weak else ""
