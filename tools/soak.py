"""A long run of the standard link, with retuning and changes of settings all the while.

    python tools/soak.py                   # ten million frames
    python tools/soak.py --frames 500000

It exits 1 if a frame is lost or repeated, a change is not seen, or memory grows.
"""

import argparse
import contextlib
import os
import random
import statistics
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import psutil

from afdm_blocks.link import Link

CHOICES = {
    "ebn0": [0, 5, 10, 15, 20, 30],
    "speed": [0, 120, 500, 1000, 3000],
    "band": [2, 8, 12, 16, 24],
    "controller": [None, "hs-jcps", "fcda", "fixed"],
    "equalizer": ["lc-bmmse"] * 4 + ["mmse"] * 3 + ["zf", "ep", "one-tap"],
}
#: The most by which memory may grow from the second quarter of the run to the last.
GROWTH = 0.05


def memory() -> int:
    """The proportional set size of this process and all that it has started."""
    launcher, total = psutil.Process(), 0
    for process in (launcher, *launcher.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=10_000_000)
    parser.add_argument("--every", type=int, default=25_000, help="frames between changes")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        link = Link(frames=args.frames, seed=args.seed)
    except ValueError as error:
        parser.error(str(error))

    rng, refused, due = random.Random(args.seed), 0, 0
    quarters: list[list[int]] = [[], [], [], []]
    with link.start() as running:
        tap = running.flowgraph.tap(link.equalizer, frames=1)

        def attend(so_far) -> None:
            nonlocal refused, due
            # The fading source is ahead, and a change must leave frames to show on.
            if not due <= so_far.frames < args.frames - 4 * args.every:
                return
            due = so_far.frames + args.every
            quarters[4 * so_far.frames // args.frames].append(memory())
            names = rng.sample(list(CHOICES), rng.randint(1, 3))
            try:
                running.set(**{name: rng.choice(CHOICES[name]) for name in names})
            except ValueError:
                refused += 1
            print(f"{so_far.frames:,} frames", end="\r", file=sys.stderr)

        result = running.wait(progress=attend)
    status = running.flowgraph.status()

    sizes = [statistics.median(each) / 1e6 if each else float("nan") for each in quarters]
    counts = {status.of(block).frames for block in (link.source, link.emulator, link.sink)}
    skipped = sum(each.skipped for each in status.blocks.values())
    seen = tap.latest.tags.get("change", 0) if tap.latest else 0
    print(f"Frames   {result.frames:,} in {result.seconds:.0f} s, {result.frames_lost} lost")
    print(f"Tunings  {status[link.controller]['tunings']:,}, for {result.draws:,} draws")
    print(f"Changes  {result.changes} made, {refused} refused; the last frames carry {seen}")
    print(f"BER      {result.ber or 0:.4e}, predicted {result.predicted_ber or 0:.4e}")
    print(f"Memory   {', '.join(f'{size:.0f}' for size in sizes)} MB: the median of each quarter")
    checks = {
        "every frame arrived once": counts == {args.frames} and result.frames_lost == skipped == 0,
        "the last change arrived": seen == result.changes > 0,
        "memory is flat": sizes[3] <= (1 + GROWTH) * sizes[1],
    }
    for claim, holds in checks.items():
        print(f"{'ok    ' if holds else 'FAILED'}   {claim}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
