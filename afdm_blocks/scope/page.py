"""A live page on a run."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Protocol, Self, TypeVar, cast

from afdm_blocks import blocks
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.link import Link, Receiver, RunningLink, Station
from afdm_blocks.link.emulated.csi import Noise
from afdm_blocks.link.emulated.live_settings import Knobs
from afdm_blocks.radar import Radar
from afdm_blocks.runtime import Flowgraph, Running
from afdm_blocks.scope import radar_page, receiver_page, station_page
from afdm_blocks.scope.document import fill
from afdm_blocks.scope.server import Server
from afdm_blocks.scope.watch import PERIOD, Watch

DEFAULT_PORT = 8642
_Outcome = TypeVar("_Outcome", covariant=True)


class Page:
    """Serves the page on loopback from a thread, until `close` or the end of a `with` statement.

    Args:
        running: From `Flowgraph.start` or `Link.start`.
        port: None means 8642, and 0 any that is free. One that is in use raises ValueError.
        receiver: The `Receiver`, `Station` or `Radar` whose `graph` is running, for its own page.

    Attributes:
        url: What to open in a browser.
    """

    def __init__(
        self,
        running: Running | RunningLink,
        port: int | None = None,
        *,
        receiver: Receiver | Station | Radar | None = None,
    ) -> None:
        graph = running.flowgraph if isinstance(running, RunningLink) else running
        self._watch: Watch
        if receiver is None:
            knobs = running.knobs if isinstance(running, RunningLink) else _find_knobs(running)
            self._watch = Watch(graph)
            filler = partial(fill, self._watch, knobs)
        elif isinstance(receiver, Radar):
            self._watch = radar_page.RadarWatch(graph, receiver)
            filler = partial(radar_page.fill, self._watch)
        elif isinstance(receiver, Station):
            self._watch = station_page.StationWatch(graph, receiver)
            filler = partial(station_page.fill, self._watch)
        else:
            self._watch = receiver_page.RadioWatch(graph, receiver)
            filler = partial(receiver_page.fill, self._watch)
        try:
            port = DEFAULT_PORT if port is None else port
            self._server = Server(port, filler, self._watch.sample, PERIOD)
        except ValueError:
            self._watch.close()
            raise
        self.url = f"http://127.0.0.1:{self._server.port}/"

    def close(self) -> None:
        """Show the last state in every open tab, and stop serving. The run goes on."""
        self._watch.close()
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Runnable(Protocol[_Outcome]):
    def run(self, placement: str, progress: Callable[[Any], object] | None) -> _Outcome: ...


def run(
    target: _Runnable[_Outcome] | Station,
    placement: str = "processes",
    progress: Callable[[Any], object] | None = None,
    *,
    port: int | None = None,
    **where: Any,
) -> _Outcome:
    """Run a `Link`, `Receiver`, `Station`, `Radar` or `Flowgraph` with a `Page`.

    It prints the page's address. A station runs inline, whatever the `placement`.
    """
    if isinstance(target, Receiver | Station | Radar):
        with watched(target, placement, port) as started:
            return cast(_Outcome, target.wait(started, progress))
    running = cast(Link | Flowgraph, target).start(placement, **where)
    with running, Page(running, port) as page:
        _announce(page)
        return cast(_Outcome, running.wait(progress=progress))


@contextmanager
def watched(
    receiver: Receiver | Station | Radar, placement: str, port: int | None
) -> Iterator[Running]:
    """Starts the receiver, and serves its page for as long as the `with` statement lasts."""
    placement = "inline" if isinstance(receiver, Station) else placement
    with ExitStack() as stack:
        pages: list[Page] = []

        def open_page(running: Running) -> None:
            # Before any sample flows, since a short recording is read in an instant.
            pages.append(stack.enter_context(Page(running, port, receiver=receiver)))

        running = stack.enter_context(receiver.graph.start(placement, before=open_page))
        _announce(pages[0])
        yield running


def _announce(page: Page) -> None:
    print(f"The live page is at {page.url}", file=sys.stderr, flush=True)


def _find_knobs(running: Running) -> Knobs | None:
    """The live settings of a flowgraph, if its one fading source feeds its one controller."""
    fadings = {n: b for n, b in running.blocks.items() if isinstance(b, blocks.Fading)}
    controllers = {n: b for n, b in running.blocks.items() if isinstance(b, blocks.Controller)}
    if len(fadings) == len(controllers) == 1 and (*fadings, *controllers) in running.edges:
        controller = controllers.popitem()[1]
        mappers = (b for b in running.blocks.values() if isinstance(b, blocks.QamMapper))
        points = next((b.constellation for b in mappers), as_constellation(controller.tuner.qam))
        rate = next((b.rate for b in running.blocks.values() if isinstance(b, blocks.Encoder)), 1.0)
        return Knobs(running, fadings.popitem()[1], controller.tuner, Noise(points, rate=rate))
    return None
