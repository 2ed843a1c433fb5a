"""The inline link with a channel realization for every frame, with and without a user's block."""

import statistics
from collections.abc import Iterator

from afdm_blocks import kinds
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block
from benchmarks.harness import Row, duration

#: Three realizations at the default hold.
HELD_FRAMES = 43_000
PLACES = {
    "fading": kinds.PATHS,
    "controller": kinds.TUNING,
    "source": kinds.BITS,
    "mapper": kinds.SYMBOLS,
    "modulator": kinds.SAMPLES,
    "emulator": kinds.SAMPLES,
    "demodulator": kinds.DEMODULATED,
    "equalizer": kinds.SYMBOLS,
}


class PassOn(Block):
    per_frame_tags = True

    def __init__(self, kind):
        self.inputs = self.outputs = {kind.name: kind}

    def process(self, frames):
        return frames


def rows() -> Iterator[Row]:
    for name, settings, frames, target in (
        ("fixed c1", {"c1_index": 1}, 16_384, 3),
        ("FCDA on every realization", {}, 4096, 15),
    ):
        short, held = [], []
        for seed in range(5):  # In turn. The cost of a held realization depends on its delays.
            short.append(_frame(seed=seed, frames=frames, hold=1, **settings))
            held.append(_frame(seed=seed, frames=HELD_FRAMES, **settings))
        ours, baseline = statistics.median(short), statistics.median(held)
        yield Row(
            f"A frame with `--hold 1`, `mmse`, {name}",
            duration(ours),
            f"default hold, {duration(baseline)}",
            ours / baseline,
            at_most=target,
        )
    yield _own_block()


def _own_block() -> Row:
    """The costliest position, by the median of short runs that alternate with the plain link's.

    They are many, since the largest of several medians would otherwise show the host's noise.
    """
    times: dict[str | None, list[float]] = {place: [] for place in (None, *PLACES)}
    for seed in range(21):
        for place, found in times.items():
            own = place and {f"after {place}": PassOn(PLACES[place])}
            found.append(_frame(seed=seed, frames=4096, hold=1, c1_index=1, blocks=own))
    medians = {place: statistics.median(found) for place, found in times.items()}
    worst = max(PLACES, key=medians.__getitem__)
    return Row(
        "The same at fixed c1, through a user's block with `per_frame_tags`, where it costs most",
        f"{duration(medians[worst])}, after the {worst}",
        f"without it, {duration(medians[None])}",
        medians[worst] / medians[None],
        at_most=1.3,
    )


def _frame(**settings) -> float:
    result = Link(equalizer="mmse", **settings).run("inline")
    return result.seconds / result.frames
