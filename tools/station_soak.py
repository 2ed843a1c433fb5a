"""Two stations in real time through fading, under an SNR that wanders from −4 to 28 dB.

    python tools/station_soak.py --seconds 1200

Datagrams go both ways, at times more than the link can carry. It exits 1 unless the counts of the
stations explain every datagram, and memory stays flat: the second half's peak within 2 MB of the
first's for what is allocated, and within 1 % for what is resident.
"""

import argparse
import math
import random
import select
import sys
import time
from collections.abc import Iterator

import psutil
from stations.bench import FADING, Bench

PER_SECOND, LARGEST = 30, 1400
#: Seconds for the last packets to be acknowledged or to expire.
SETTLING = 4


def datagram(number: int) -> bytes:
    rng = random.Random(number)
    return number.to_bytes(4) + rng.randbytes(rng.randrange(LARGEST - 3))


def exchange(bench: Bench, seconds: float) -> tuple[int, list[list[int]], list[list]]:
    """How many each end sent, the numbers of those that came intact, and the memory over time."""
    count, began, came, memory = round(seconds * PER_SECOND), time.monotonic(), [[], []], [[], []]
    for number in range(count + SETTLING * PER_SECOND):
        while (left := began + number / PER_SECOND - time.monotonic()) > 0:
            for own in select.select(bench.sockets, [], [], left)[0]:
                data = own.recv(2**16)
                found = int.from_bytes(data[:4])
                came[1 - bench.sockets.index(own)].append(found if data == datagram(found) else -1)
        for end in (0, 1) if number < count else ():
            bench.send(end, datagram(number))
            if number % PER_SECOND == 0:
                memory[end].append(psutil.Process(bench.stations[end].pid).memory_info())
    return count, came, memory


def checks(seconds: float) -> Iterator[tuple[bool, str]]:
    began = math.inf

    def gain_db(end: int) -> float:
        passed = max(0, time.monotonic() - began)
        return -16 + 11 * math.cos(passed / (17 + 6 * end)) + 5 * math.cos(passed / 2.3)

    with Bench(28, FADING, gain_db=gain_db) as bench:
        began = time.monotonic()
        count, came, memory = exchange(bench, seconds)
        results = bench.stop()
    for end, (own, peer) in enumerate((results, results[::-1])):
        fates = {name: own[f"packets_{name}"] for name in ("acknowledged", "dropped", "expired")}
        told = ", ".join(f"{number:,} {name}" for name, number in fates.items())
        offered, delivered = own["packets_offered"], peer["packets_delivered"]
        early = bench.offered[end] - count  # Those that showed that the link was up.
        print(f"End {end}: {own['sessions']} sessions, {own['bursts_sent']:,} bursts")
        yield (
            count <= offered == sum(fates.values()) <= count + early,
            f"packets offered: {offered:,}, of which {told}",
        )
        yield (
            fates["acknowledged"] <= delivered <= fates["acknowledged"] + fates["expired"]
            and 0 <= delivered - len(came[end]) <= early,
            f"packets delivered: {delivered:,}",
        )
        yield came[end] == sorted(set(came[end]) - {-1}), "packets intact, in order and once each"
        half = len(memory[end]) // 2
        for name, field in (("allocated", "data"), ("resident", "rss")):
            sizes = [getattr(each, field) / 1e6 for each in memory[end]]
            first, second = max(sizes[:half]), max(sizes[half:])
            most = 2 if field == "data" else 0.01 * first
            step = math.ceil(len(sizes) / 10)  # Ten peaks show whether growth levels off.
            peaks = ", ".join(f"{max(sizes[i : i + step]):.1f}" for i in range(0, len(sizes), step))
            yield second <= first + most, f"memory {name}, peak MB per tenth of the run: {peaks}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=1200)
    failures = 0
    for is_met, text in checks(max(2, parser.parse_args().seconds)):
        print(f"{'ok' if is_met else 'FAILED':9}{text}")
        failures += not is_met
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
