"""Several antennas, against one and against dense NumPy."""

import statistics
from collections.abc import Iterator

import numpy as np

from afdm_blocks import channels, dsp
from afdm_blocks.link import Link
from benchmarks.harness import Row, duration, seconds

N, FRAMES = 256, 256


def rows() -> Iterator[Row]:
    for hold in (256, 1):
        times: dict[str, list[float]] = {"1x1": [], "1x2": [], "2x2": []}
        for seed in range(7):  # In turn, so that all meet the same state of the host.
            for antennas, found in times.items():
                given = {"equalizer": "mmse", "c1_index": 3, "frames": 8192, "hold": hold}
                result = Link(antennas=antennas, seed=seed, **given).run("inline")
                found.append(result.seconds / result.frames)
        one = statistics.median(times["1x1"])
        for antennas, target in (("1x2", 1.8), ("2x2", 8)):
            ours = statistics.median(times[antennas])
            work = f"A frame of the link at {antennas}, `mmse`, fixed c1, `--hold {hold}`"
            yield Row(work, duration(ours), f"1x1, {duration(one)}", ours / one, at_most=target)
    yield from map(_solve, (2, 4))


def _solve(count: int) -> Row:
    """On the longest delays of `ntn-3tap`. The dense solve is given its matrix."""
    rng, waveform = np.random.default_rng(0), dsp.Waveform(N, 3 / (2 * N), 1 / (2 * N), 6)
    drawn = channels.model("ntn-3tap", antennas=f"{count}x{count}").draw(rng)
    paths = dsp.Paths(drawn.gains, [0, 2, 6], drawn.dopplers).at_frames(np.arange(FRAMES), N, 6)
    y = (rng.standard_normal((FRAMES, count, N, 2)) @ [1, 1j]).astype(np.complex64)
    h = dsp.effective_channel(waveform, paths.of_frames(0))

    def dense() -> object:
        matched = h.conj().T
        return np.linalg.solve(matched @ h + 0.02 * np.eye(count * N), matched @ y[0].ravel())

    ours, baseline = seconds(lambda: dsp.mmse(y, waveform, paths, 0.02)) / FRAMES, seconds(dense, 5)
    work = f"`dsp.mmse`, a frame at {count}x{count}"
    return Row(work, duration(ours), f"dense NumPy, {duration(baseline)}", baseline / ours, 800)
