"""Two stations' protocols joined without a radio: in simulated time, with chosen losses."""

import heapq
import itertools
import random

import numpy as np

from afdm_blocks import air
from afdm_blocks.air.station.protocol import StationProtocol

SYMBOL_RATE = 500e3 / 1.2
TICK = 0.004


def station(seed, **settings):
    return StationProtocol(SYMBOL_RATE, seed=seed, **settings)


def hand_over(receiver, header, packets, now, sinr_db=20.0, fails=lambda: False):
    """Give a burst to `receiver` as its blocks would, and return what it delivers."""
    header = air.Header.unpack(header.pack())
    if not receiver.accepts(header, now):
        return []
    size = header.words.packet_bytes
    assert len(packets) == size * header.words.each
    codewords = [None if fails() else packets[i : i + size] for i in range(0, len(packets), size)]
    return receiver.receive(header, codewords, np.full(header.frames, 10 ** (sinr_db / 10)), now)


class Wire:
    """Each burst of an end reaches all that `hears` pairs with it, after its air time."""

    def __init__(self, *ends, burst_loss=0.0, codeword_loss=0.0, delay=0.0, seed=0):
        self.ends = list(ends) or [station(2 * seed), station(2 * seed + 1)]
        self.hears = {(0, 1), (1, 0)}
        self.burst_loss, self.codeword_loss, self.delay = burst_loss, codeword_loss, delay
        self.now, self.sinr_db = 0.0, 20.0
        self.delivered = [[] for _ in self.ends]
        self.times = [[] for _ in self.ends]
        self.headers = [[] for _ in self.ends]
        self._random, self._order = random.Random(seed), itertools.count()
        self._busy, self._flying = [0.0] * len(self.ends), []

    def run(self, seconds, each_tick=lambda: None):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            each_tick()
            while self._flying and self._flying[0][0] <= self.now:
                self._arrive(*heapq.heappop(self._flying)[2:])
            for number, end in enumerate(self.ends):
                if self.now >= self._busy[number] and end.is_due(self.now):
                    self._send(number, *end.next_burst(self.now))
        return self

    def offer(self, end, *packets):
        self.ends[end].offer(packets, self.now)

    def report(self, end):
        report = self.ends[end].report(self.now)
        fates = ("pending", "acknowledged", "dropped", "expired", "oversized")
        assert report["packets_offered"] == sum(report[f"packets_{each}"] for each in fates)
        return report

    def _send(self, number, header, packets):
        symbols = air.burst_slots(header.layout, header.frames) * header.layout.frame_length
        self._busy[number] = self.now + symbols / SYMBOL_RATE
        self.headers[number].append(header)
        for sender, listener in sorted(self.hears):
            if sender == number and self._random.random() >= self.burst_loss:
                when = self._busy[number] + self.delay, next(self._order)
                heapq.heappush(self._flying, (*when, listener, header, packets))

    def _arrive(self, listener, header, packets):
        def fails():
            return self._random.random() < self.codeword_loss

        new = hand_over(self.ends[listener], header, packets, self.now, self.sinr_db, fails)
        self.delivered[listener] += new
        self.times[listener] += [self.now] * len(new)
