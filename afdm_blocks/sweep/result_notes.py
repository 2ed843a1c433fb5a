"""The notes on the results of a sweep."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from afdm_blocks.channels.importance_sampling import obstacle
from afdm_blocks.checks import Array
from afdm_blocks.link import Link
from afdm_blocks.link.emulated import results
from afdm_blocks.link.emulated.parts import CATALOGS
from afdm_blocks.sweep.intervals import Sampling
from afdm_blocks.sweep.metrics import FEW_DRAWS
from afdm_blocks.sweep.point_accumulator import Tally

#: Curves whose pruning is looked into. Each takes up to a second.
_MOST_PRUNED = 6


def curves(tallies: Sequence[Tally]) -> list[list[Tally]]:
    """The points that have frames, grouped into curves that differ only in their noise."""
    found: dict[str, list[Tally]] = {}
    for tally in tallies:
        if tally.frames:
            found.setdefault(tally.case.curve, []).append(tally)
    return list(found.values())


def notes(tallies: Sequence[Tally], metrics: Sequence[str], of_jobs: Iterable[str]) -> list[str]:
    """What to know before quoting these points."""
    found = list(of_jobs)
    for name in metrics:
        if any(0 < tally.frames_with(name) < tally.frames for tally in tallies):
            found.append(f"{name} is NaN or missing in some frames, which its mean leaves out")
        elif tallies and not any(tally.frames_with(name) for tally in tallies):
            found.append(f"{name} is NaN or missing in every frame")
    if len({tally.case.settings.estimator is None for tally in tallies}) > 1:
        found.append(
            "the curves without an estimator have no pilots or guard, and may have another "
            "controller: the like-for-like reference is the estimator perfect"
        )
    pruned: list[tuple[Tally, Array]] = []
    for curve in curves([tally for tally in tallies if tally.case.sink is not None]):
        link, counts = curve[0].case.link(frames=1), [each.units().counts for each in curve]
        found += results.settings_notes(link.csi, link.controller.tuner, "predicted" in counts[0])
        found += results.unsent_bits_note(link.csi, curve[0].units().frame_bits)
        if not all("frame_errors" in each for each in counts):
            found.append("some points were begun by release 0.1.0, which kept no FER or EVM")
        found += _sampling(curve, link)
        case = curve[0].case
        if case.period and min(each.frames for each in curve) < case.period * case.unit:
            found.append(
                f"only the start of the replay was measured: give --max-frames "
                f"{case.period * case.unit} or more to play all of it"
            )
        erring = [
            t
            for t, c in zip(curve, counts, strict=True)
            if c["errors"].sum() >= results.ENOUGH_ERRORS
        ]
        if (
            erring
            and results.approximates_mmse(link.parts.equalizer)
            and len(_uncoded(curve[0], link))
        ):
            last = max(erring, key=lambda tally: tally.case.settings.ebn0)
            pruned.append((last, _uncoded(last, link)))
    # One note on pruning is enough, and the curves with the highest BER are likeliest to need it.
    pruned.sort(key=lambda pair: -pair[1].mean())
    found += itertools.islice(
        itertools.chain.from_iterable(itertools.starmap(_floor, pruned[:_MOST_PRUNED])), 1
    )
    return [f"Note: {note}." for note in dict.fromkeys(found)]


def radar_notes(tallies: Sequence[Tally]) -> list[str]:
    if all(tally.frames_with("range_rmse") >= 0.9 * tally.frames for tally in tallies):
        return []
    return [
        "Note: an RMSE is of the intervals in which the target was detected. Where pd is under "
        "0.9 those are the lucky ones, and the Cramér-Rao bound does not apply to them."
    ]


def _sampling(curve: list[Tally], link: Link) -> Iterator[str]:
    if curve[0].case.sampling is not Sampling.DRAWS:
        return
    units = [each.units() for each in sorted(curve, key=lambda each: each.case.settings.ebn0)]
    if any(0 < each.effective_draws < FEW_DRAWS for each in units):
        advice = "" if obstacle(link.fading.channel) else "give --deep-fades, or "
        yield (
            f"points with few_draws, drawn hollow, have their errors from under {FEW_DRAWS} "
            f"realizations and are likely to be too low: {advice}raise --max-frames"
        )
    last = units[-1]
    if last.is_weighted and last.effective_draws >= FEW_DRAWS and last.gain < 0.8:
        name = CATALOGS["equalizer"].label(link.settings.equalizer)
        yield (
            f"deep fades do not help {link.parts.waveform.name} with {name} here, since ordinary "
            "realizations make its errors: it would be quicker without importance sampling"
        )


def _uncoded(tally: Tally, link: Link) -> Array:
    """The equalizer's own BER in each unit, as predicted or else counted. Empty if unknown."""
    units = tally.units()
    if results.has_plain_ber(link.csi):
        return np.asarray(units.counts["errors"] / units.bits)
    return units.counts.get("raw_ber" if tally.case.coded else "predicted", np.empty(0))


def _floor(tally: Tally, predicted: Array) -> Iterator[str]:
    link = tally.case.link(frames=1)
    draws, frames = range(1), tally.frames
    if tally.case.random:
        predicted = predicted[: results.judged_realizations(link.fading.n)]
        draws, frames = range(len(predicted)), min(frames, link.hold)
    weights = tally.units().counts.get("weight", np.ones(1))[: len(predicted)]
    s, error = tally.case.settings, float(np.mean(tally.units().counts.get("channel_error", 0)))
    noise = f"Eb/N0 {s.ebn0:g}" if s.esn0 is None else f"Es/N0 {s.esn0:g}"
    given = draws, frames, float(np.mean(predicted * weights)), weights, error
    for note in results.floor_note(link.csi, link.controller.tuner, *given):
        yield f"for {link.parts.waveform.name} at {noise} dB, {note}"
