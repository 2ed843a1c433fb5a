"""A blackout and a restart during a TCP transfer, and how soon after each it flows again."""

import math
import time

from stations.bench import PATIENCE, Bench
from stations.traffic import Transfer

#: A transfer flows once so many bytes have come: more than TCP and the station had queued.
_FLOWING = 100_000


class Switch:
    """A `gain_db` for a `Bench`, which can cut both signals.

    Attributes:
        latest: For each end, when its latest samples came, by `time.monotonic`.
    """

    def __init__(self) -> None:
        self.is_on, self.latest = True, [0.0, 0.0]

    def __call__(self, end: int) -> float:
        self.latest[end] = time.monotonic()
        return 0.0 if self.is_on else -math.inf


def blackout(transfer: Transfer, switch: Switch, seconds: float) -> float:
    """Leave only noise for so long. Gives the seconds from the signal's return to a new flow."""
    transfer.next_arrival(time.monotonic() + 1)
    switch.is_on = False
    time.sleep(seconds)
    switch.is_on, back = True, time.monotonic()
    return transfer.next_arrival(back, _FLOWING) - back


def restart(transfer: Transfer, bench: Bench, switch: Switch) -> float:
    """Kill the far station, and start it. Gives the time from its first samples to a new flow."""
    transfer.next_arrival(time.monotonic() + 1)
    bench.stations[1].kill()
    bench.stations[1].wait()
    time.sleep(0.5)
    bench.start_station(1)
    began = time.monotonic()
    while (back := switch.latest[1]) < began:
        if time.monotonic() > began + PATIENCE:
            raise TimeoutError(f"the station did not start again:\n{bench.logs()}")
        time.sleep(0.005)
    return transfer.next_arrival(back, _FLOWING) - back
