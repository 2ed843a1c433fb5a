"""What the emulated link reports, and notes on results that are correct but easily misread."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.channel.fading import realization_rows
from afdm_blocks.checks import Array
from afdm_blocks.dsp.equalizers.banded import Mmse
from afdm_blocks.dsp.equalizers.mrc import Mrc
from afdm_blocks.dsp.waveform.daft import OFDM
from afdm_blocks.link.emulated.csi import CsiScheme
from afdm_blocks.link.emulated.parts import CATALOGS
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Frames
from afdm_blocks.runtime.frames import with_shared_tags

#: With fewer errors than this, a BER is too uncertain to comment on.
ENOUGH_ERRORS = 20
#: Pruning is named as the cause of a BER that is this many times the full MMSE's.
_PRUNING_LOSS = 5
#: Subcarriers times realizations on which the full MMSE is judged, and its frames in all.
_JUDGED_SIZE, _JUDGED_FRAMES = 2**16, 64
#: Realizations that show whether c1 is ever another than OCDM's.
_SAMPLED_REALIZATIONS = 16
#: With less than this share of the power at the band's edge, OFDM's errors are the interpolator's.
_FAINT_EDGE = 0.25


class BerSink(blocks.BerSink):
    """The link's sink, which also reports the last frame's chirp rates, and a `meter`'s NMSE.

    A flowgraph names a block after its class, so this one keeps the name of its base.
    """

    meter: Callable[[Frames], dict[str, Array]] | None = None
    _rates: Mapping[str, float] = {}
    _channel_error = _channel_power = 0.0

    def process(self, frames: Frames) -> None:
        super().process(frames)
        tags = with_shared_tags(frames[-1:]).tags
        self._rates = {name: tags[name] for name in ("c1", "c2") if name in tags}
        if self.meter:
            found = self.meter(frames)
            self._channel_error += float(found["channel_error"].sum())
            self._channel_power += float(found["channel_power"].sum())

    def report(self) -> Mapping[str, Any]:
        nmse = {"nmse": self._channel_error / self._channel_power} if self._channel_power else {}
        return {**super().report(), **self._rates, **nmse}


@dataclass(frozen=True)
class Result:
    """The counts of a run, so far or in all. A rate is None while there are no frames.

    Attributes:
        evm: RMS error of the unbiased symbols, as a ratio.
        predicted_ber: What the equalizer's variances imply for the same frames.
        draws: Channel realizations that the frames went through.
        changes: Changes of settings that were made while it ran.
        seconds: Without start-up and compilation.
        samples_per_second: Prefixes included.
        fer: The share of frames with an error.
        c1, c2: The chirp rates of the last frame, where it had any.
        raw_ber: With a code: the BER before decoding. The other counts are after it.
        goodput: With a code: the information bits of right frames, a second on the air.
        turbo_rounds: With `turbo`: the mean number that a frame took.
        extra: What only some links have. Each key is an attribute too: `nmse`, `ebn0_with_pilots`
            and `data_share` with an estimator, the `Amplifier`'s report, and that of your own sink.
    """

    frames: int = 0
    bits: int = 0
    bit_errors: int = 0
    ber: float | None = None
    predicted_ber: float | None = None
    frame_errors: int = 0
    frames_lost: int = 0
    evm: float | None = None
    draws: int = 0
    changes: int = 0
    seconds: float = 0.0
    samples_per_second: float = 0.0
    interrupted: bool = False
    fer: float | None = None
    c1: float | None = None
    c2: float | None = None
    extra: Mapping[str, Any] = field(default_factory=dict, hash=False)
    raw_ber: float | None = None
    goodput: float | None = None
    turbo_rounds: float | None = None

    @classmethod
    def from_report(cls, report: Mapping[str, Any]) -> Self:
        if report.get("frames") and "frame_errors" in report:
            report = {"fer": report["frame_errors"] / report["frames"], **report}
        names = {each.name for each in fields(cls)} - {"extra"}
        extra = {key: value for key, value in report.items() if key not in names}
        return cls(**{key: report[key] for key in names & report.keys()}, extra=extra)

    def as_dict(self) -> dict[str, Any]:
        """Every count by name, `extra` among them."""
        counts = asdict(self)
        extra = counts.pop("extra")
        return {**counts, **extra}

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name not in vars(self).get("extra", ()):
                raise AttributeError(f"the result has no {name!r}")
            return self.extra[name]


class Tuned(NamedTuple):
    """The controller's choice for frame 0.

    For "ep" the predicted BER is that of "mmse". It is None for an equalizer of your own that is
    not `predictable`.
    """

    paths: dsp.Paths
    tuning: dsp.Tuning
    predicted_ber: float | None
    seconds: float


def in_words(impairment: str) -> str:
    return f"the {impairment}" if impairment in ("estimator", "amplifier") else impairment


def settings_notes(csi: CsiScheme, tuner: dsp.Tuner, has_prediction: bool) -> Iterator[str]:
    """The notes that follow from a link's settings alone."""
    parts = csi.parts
    if (twin := _equivalent_waveform(csi, tuner)) is not None:
        yield f"afdm is in fact {twin}"
    if has_prediction and parts.equalizer.prediction_caveat:
        yield f"{parts.equalizer.prediction_caveat}: quote the count, not the prediction"
    if has_prediction and not (points := parts.constellation).is_circular:
        yield f"the predicted BER takes interference to be circular, which {points.name}'s is not"
    if has_prediction and parts.antennas.tx > 1:
        yield (
            "the predicted BER takes the other streams for Gaussian noise, and is too low where "
            "one interferer dominates, as between correlated antennas: quote the count"
        )
    if has_prediction and (unmodelled := csi.unmodelled) and "csi" not in unmodelled:
        listed = " and ".join(map(in_words, unmodelled))
        yield f"the predicted BER leaves out the effect of {listed}"
    if parts.waveform.name == OFDM.name and (edge := _edge_gain(csi)) < _FAINT_EDGE:
        yield (
            f"the interpolator of a fractional delay leaves {edge:.0%} of the power at the band's "
            "edge, which costs ofdm those subcarriers: use whole delays to compare waveforms"
        )
    if parts.has_pilots and parts.settings.blocks is not None and csi.channel_error_meter():
        yield "the NMSE is against the model's paths: what your blocks do to them counts as error"
    equalizer, has_turbo = parts.equalizer, parts.coded and parts.settings.turbo
    if has_turbo and not (equalizer.takes_prior or isinstance(equalizer, Mmse)):
        name = CATALOGS["equalizer"].label(parts.settings.equalizer)
        yield f"{name} takes no prior, so it makes the first pass and mmse the turbo rounds"


def _edge_gain(csi: CsiScheme) -> float:
    """The channel's mean power at half the sample rate, over its whole power."""
    powers = []
    for paths in realization_rows(csi.fading.channel, 0, range(_SAMPLED_REALIZATIONS)):
        each = np.abs(paths.of_pair(0, 0).gains) ** 2
        powers.append([np.sum(each * np.cos(np.pi * paths.delays) ** 2), each.sum()])
    edge, whole = np.sum(powers, axis=0)
    return float(edge / whole) if whole else 1.0


def unsent_bits_note(csi: CsiScheme, arrived: int) -> Iterator[str]:
    """A note if only `arrived` of a frame's bits reach the sink, through a user's blocks."""
    if 0 < arrived < csi.frame_bits and csi.parts.settings.blocks is not None:
        yield (
            f"Eb/N0 counts {csi.frame_bits} bits a frame, but only {arrived} reach the sink, so it "
            f"is {10 * np.log10(csi.frame_bits / arrived):.2f} dB lower than that of those bits: "
            "a mapper of your own should state them as bits_per_frame"
        )


def _equivalent_waveform(csi: CsiScheme, tuner: dsp.Tuner) -> str | None:
    """OFDM or OCDM, with the reason, if the link's c1 reduces AFDM to one of them."""
    parts, fading = csi.parts, csi.fading
    if not (parts.waveform.has_c1 and csi.has_controller and is_built_in(parts.controller)):
        return None
    draws = [
        fading.draw(number)
        for number in range(_SAMPLED_REALIZATIONS if fading.channel.random else 1)
    ]
    if not max(spreads := [np.ptp(paths.delays) for paths in draws]):
        return None  # With one delay, c1 has no effect.
    if parts.controller.runs_search:
        band = tuner.band_for(fading.n)
        if parts.banded and band < 2 * min(spreads):
            return f"ocdm here, since band {band} leaves room for no c1 but 1/(2N): widen it"
        return None
    chosen = (tuner.tune(paths, fading.noise_var, fading.n, fading.prefix) for paths in draws)
    indices = {each.waveform.c1_index % (2 * fading.n) for each in chosen}
    if indices not in ({0}, {1}):
        return None
    twin = "ocdm here, since c1 = 1/(2N)" if indices == {1} else "ofdm here, since c1 = 0"
    return f"{twin}: give another c1, or a controller that chooses one"


def judged_realizations(n: int) -> int:
    """The most realizations of n subcarriers that `floor_note` looks at."""
    return max(1, _JUDGED_SIZE // n)


def approximates_mmse(equalizer: dsp.AnyEqualizer) -> bool:
    """Whether pruning or an iteration limit is all that parts it from the full MMSE."""
    return equalizer.prunes or isinstance(equalizer, Mrc)


def has_plain_ber(csi: CsiScheme) -> bool:
    """Whether the counted BER is the equalizer's own, with nothing but noise and CSI errors."""
    parts, others = csi.parts, set(csi.unmodelled) - {"estimator", "csi_error"}
    return not (parts.coded or parts.equalizer.prunes or others)


def floor_note(
    csi: CsiScheme,
    tuner: dsp.Tuner,
    draws: range,
    frames: int,
    predicted: float,
    weights: Array | float = 1.0,
    csi_error: float = 0.0,
) -> Iterator[str]:
    """A note if the BER, `predicted` or counted on `draws` of `frames`, is far above mmse's.

    The mean `csi_error` of the receiver's channel counts as noise for mmse too.
    """
    parts, fading = csi.parts, csi.fading
    if not approximates_mmse(parts.equalizer) or parts.estimated:
        return
    keeps_c1 = parts.controller.keeps_settings or not parts.waveform.has_c1 or parts.has_pilots
    full = dsp.Tuner(waveform=tuner.waveform, equalizer=Mmse())
    if keeps_c1:
        full = replace(full, c1=tuner.c1, c1_index=tuner.c1_index, method=tuner.active_controller)
        full = replace(full, doppler=tuner.doppler)
    rates, given = [], (fading.noise_var, fading.n, fading.prefix, fading.hold)
    count = min(frames, max(4, _JUDGED_FRAMES // len(draws)))
    ages = np.arange(count) * frames // count
    for paths in map(fading.draw, itertools.islice(draws, judged_realizations(fading.n))):
        silence, waveform = (
            np.zeros((len(ages), fading.n * parts.antennas.rx), np.complex64),
            full.tune(paths, *given).waveform,
        )
        moved = paths.at_frames(ages, fading.n, fading.prefix)
        measured = dsp.equalize(
            silence, waveform, moved, fading.noise_var + csi_error, Mmse()
        ).measured
        rates.append(parts.constellation.ber(1 / np.maximum(measured, 1e-30)).mean())
    if predicted > _PRUNING_LOSS * (unpruned := float(np.mean(np.multiply(rates, weights)))):
        name = CATALOGS["equalizer"].label(parts.settings.equalizer)
        ber = "raw BER" if parts.coded else "BER"
        cause, mend = "pruning", "widen the band"
        if not parts.equalizer.prunes:
            cause = "the iteration limit"
            mend = "raise equalizer.iterations and lower equalizer.tolerance"
        yield (
            f"{cause}, not noise, sets the {ber} of {name}: mmse is predicted {unpruned:.1e} on "
            f"these realizations, against {predicted:.1e}; use mmse, or {mend}"
        )
