"""What the live page costs the default link, with Chromium drawing it on the same cores.

Runs with and without it alternate, and each is timed over the same frames. The baseline is plain
`Link.run`, so the cost includes the shorter lead of a link that can be steered.
"""

import statistics
from collections.abc import Callable, Iterator

import numpy as np

from afdm_blocks.link import Link, Result
from benchmarks.harness import Row, Unavailable, speed

#: The page loads during the frames before the first that is timed.
#: Half of the rest must outlast the three seconds between two updates of a busy link's tab.
FIRST, FRAMES = 300_000, 1_500_000
ROUNDS = 3


def rows() -> Iterator[Row]:
    try:
        from afdm_blocks import scope
        from benchmarks import chromium
    except ModuleNotFoundError as error:
        raise Unavailable(f'it needs {error.name}: pip install ".[dev]"') from None
    if chromium.PATH is None:
        raise Unavailable("it needs Chromium: apt install chromium")

    with chromium.new_tab() as tab:

        def watched(link: Link, progress: Callable[[Result], None]) -> None:
            with link.start() as running, scope.Page(running, port=0) as page:
                tab.goto(page.url, wait_until="commit")
                running.wait(progress=progress)
                # The tab must have kept up, or the page's cost was not paid.
                shown = tab.locator("dt:text-is('Frames') + dd").inner_text()
                assert int(shown.replace(",", "")) > (FIRST + FRAMES) / 2
            tab.goto("about:blank")

        def plain(link: Link, progress: Callable[[Result], None]) -> None:
            link.run(progress=progress)

        rates = [(_rate(watched), _rate(plain)) for _ in range(ROUNDS)]
    ours, without = map(statistics.median, zip(*rates, strict=True))
    work = "Link with the live page open in Chromium"
    yield Row(work, speed(ours), f"no page, {speed(without)}", ours / without, at_least=0.9)


def _rate(run: Callable[[Link, Callable[[Result], None]], None]) -> float:
    link, marks = Link(frames=FRAMES), []
    run(link, lambda so_far: marks.append((so_far.frames, so_far.seconds)))
    frames, seconds = np.array(marks).T
    span = seconds[-1] - np.interp(FIRST, frames, seconds)
    return float((frames[-1] - FIRST) * (link.fading.n + link.fading.prefix) / span)
