"""What users' blocks, equalizers, controllers and channels are handed, as plain values.

The classes here are written as the releases' manuals teach. They opt in to nothing newer.
"""

import itertools

import numpy as np

from afdm_blocks import blocks, channels, dsp, kinds, testing
from afdm_blocks.link import Link
from afdm_blocks.runtime import Block

SMALL = {"subcarriers": 32, "frames": 4, "ebn0": 6, "seed": 5}
#: For each kind of link: its settings, and the kind of port at each place of its chain.
CHAINS = {
    "uncoded": (
        {},
        {
            "after fading": kinds.PATHS,
            "before controller": kinds.PATHS,
            "after controller": kinds.TUNING,
            "after source": kinds.BITS,
            "after mapper": kinds.SYMBOLS,
            "after modulator": kinds.SAMPLES,
            "after emulator": kinds.SAMPLES,
            "after demodulator": kinds.DEMODULATED,
            "after equalizer": kinds.SYMBOLS,
        },
    ),
    "impaired": (
        {"equalizer": "mmse", "clip": 3, "timing_offset": 1, "phase_noise": 50},
        {"after clipper": kinds.SAMPLES, "before demodulator": kinds.SAMPLES},
    ),
    "coded": (
        {"equalizer": "mmse", "code": "1/2", "ebn0": 14},
        {"after encoder": kinds.BITS, "after demapper": kinds.LLRS, "after decoder": kinds.BITS},
    ),
    "turbo": (
        {"equalizer": "mmse", "code": "1/2", "ebn0": 14, "turbo": 2},
        {"before turbo": kinds.DEMODULATED, "after turbo": kinds.BITS},
    ),
}
#: The same with estimated CSI.
ESTIMATED_PLACES = {
    "after source": kinds.BITS,
    "after mapper": kinds.SYMBOLS,
    "after builder": kinds.SAMPLES,
    "after emulator": kinds.SAMPLES,
    "after shaper": kinds.IQ,
    "after synchronizer": kinds.SAMPLES,
    "after estimator": kinds.SAMPLES,
    "after demodulator": kinds.DEMODULATED,
    "after equalizer": kinds.SYMBOLS,
    "after guard_remover": kinds.SYMBOLS,
    "after filler": kinds.SYMBOLS,
}


def summary(array):
    """Type, shape, and a weighted mean that changes with any element's value, sign or place."""
    values = np.ravel(array.real + 0.6 * array.imag)
    weights = 1.5 + np.cos(np.arange(values.size) ** 2)
    return [f"{array.dtype}{list(array.shape)}", float(values @ weights) / max(values.size, 1)]


def described(batches):
    """Bounds, data, tags and columns, each with an entry a batch. Equal tags are given once."""
    tags = {name: [each.tags[name] for each in batches] for name in batches[0].tags}
    return {
        "frames": [[each.index, each.stop] for each in batches],
        "data": [summary(each.data) for each in batches],
        "tags": {name: v[:1] if v.count(v[0]) == len(v) else v for name, v in tags.items()},
        "columns": {
            name: [summary(each.columns[name]) for each in batches] for name in batches[0].columns
        },
    }


class Spy(Block):
    """Passes its frames on, and keeps them."""

    def __init__(self, kind):
        self.inputs = self.outputs = {kind.name: kind}
        self.seen = []

    def process(self, frames):
        self.seen.append(frames.with_data(frames.data.copy()))
        return frames


def block(chain, place, hold):
    settings, places = CHAINS[chain]
    spy = Spy(places[place])
    result = Link(**SMALL | settings, hold=hold, blocks={place: spy}).run("inline")
    return described(spy.seen) | {"bit_errors": result.bit_errors}


def block_with_estimated_csi(place):
    """Only types and shapes: the estimates may improve, and the batches follow the bursts."""
    spy = Spy(ESTIMATED_PLACES[place])
    settings = {"subcarriers": 128, "frames": 32, "hold": 16, "ebn0": 25, "equalizer": "mmse"}
    Link(**SMALL | settings, csi="estimated", blocks={place: spy}).run("inline")
    first = spy.seen[0]
    return {
        "data": [str(first.data.dtype), *first.data.shape[1:]],
        "tags": {name: type(value).__name__ for name, value in first.tags.items()},
        "columns": {name: [str(each.dtype), each.ndim] for name, each in first.columns.items()},
    }


def precoder(hold):
    """A block that asks for the paths and the tuning too."""
    seen = []

    class Precoder(Block):
        inputs = {"symbols": kinds.SYMBOLS, "paths": kinds.PATHS, "tuning": kinds.TUNING}
        outputs = {"symbols": kinds.SYMBOLS}

        def process(self, symbols, paths, tuning):
            seen.append((symbols, paths, tuning))
            return symbols

    Link(**SMALL, hold=hold, blocks={"after mapper": Precoder()}).run("inline")
    return [described(each) for each in zip(*seen, strict=True)]


def subclass(place, hold):
    """A subclass of one of our blocks, which overrides `process`, in that block's place."""
    base, arguments = {
        "controller": (blocks.Controller, []),
        "modulator": (blocks.Modulator, []),
        "emulator": (blocks.ChannelEmulator, [SMALL["seed"]]),
        "demodulator": (blocks.Demodulator, []),
        "equalizer": (blocks.Equalizer, []),
        "sink": (blocks.BerSink, []),
    }[place]
    seen = []

    class Subclass(base):
        def process(self, *frames):
            seen.append(frames[-1])
            return super().process(*frames)

    result = Link(**SMALL, hold=hold, blocks={place: Subclass(*arguments)}).run("inline")
    return described(seen) | {"bit_errors": result.bit_errors}


def _paths(paths):
    return {name: summary(getattr(paths, name)) for name in ("gains", "delays", "dopplers")}


def _waveform(waveform):
    return [type(waveform).__name__, waveform.n, waveform.prefix, waveform.c1, waveform.c2]


def equalizer(hold, dense, prunes):
    calls = []

    def own(y, state):
        calls.append(
            {
                "y": summary(y),
                "first": state.first,
                "paths": _paths(state.paths),
                "waveform": _waveform(state.waveform),
                "noise_var": state.noise_var,
                "constellation": state.constellation.name,
                "widths": None if state.widths is None else list(state.widths),
                "prior": state.prior,
                "matrices": summary(state.matrices()),
            }
        )
        return dsp.equalize(y, state.waveform, state.paths, state.noise_var, "mmse")[:2]

    own.dense, own.prunes = dense, prunes
    result = Link(**SMALL, hold=hold, equalizer=own).run("inline")
    return {"calls": calls, "bit_errors": result.bit_errors, "predicted": result.predicted_ber}


def equalizer_with_prior(hold):
    """The shapes in the later turbo rounds. Which frames need such rounds is not pinned."""
    shapes = set()

    def own(y, state):
        if state.prior is not None:
            means, variances = state.prior
            rows = {len(each) for each in (y, means, variances, state.paths.gains)}
            ranks = [np.ndim(each) for each in (means, variances, state.paths.delays)]
            shapes.add((len(rows), *ranks, np.ndim(state.waveform.c1)))
        return dsp.equalize(y, state.waveform, state.paths, state.noise_var, "mmse")[:2]

    own.takes_prior = True
    Link(**SMALL | {"ebn0": -3}, hold=hold, equalizer=own, code="1/2", turbo=2).run("inline")
    return sorted(shapes)


def _distinct(calls):
    """A link may ask about a realization more than once, to check it before the run."""
    return [each for place, each in enumerate(calls) if each not in calls[:place]]


def controller_function(hold):
    calls = []

    def rule(paths, noise_var, n, prefix):
        calls.append([_paths(paths), noise_var, n, prefix])
        return dsp.Waveform(n, (2 + paths.delays[0]) / (2 * n), 0.001, prefix)

    link = Link(**SMALL, hold=hold, controller=rule, equalizer="mmse")
    calls.clear()
    result = link.run("inline")
    return {"calls": _distinct(calls), "bit_errors": result.bit_errors, "c1": result.c1}


def controller_class(hold):
    calls = []

    class Own(dsp.AnyController):
        def tune(self, request):
            plain = ("noise_var", "hold", "tunable", "band", "whole_band", "doppler", "exact")
            calls.append(
                {name: getattr(request, name) for name in plain}
                | {"paths": _paths(request.paths), "frames": _paths(request.frames(2))}
                | {"start": _waveform(request.start)}
            )
            return request.start

    link = Link(**SMALL, hold=hold, controller=Own())
    calls.clear()
    result = link.run("inline")
    return {"calls": _distinct(calls), "bit_errors": result.bit_errors}


def channel(form, hold):
    """The realizations that come of the generators it is given. Their number of paths varies."""

    def rays(rng):
        count = rng.integers(1, 4)
        gains = rng.normal(0, 0.5, (count, 2)) @ [1, 1j]
        return dsp.Paths(gains, rng.permutation(4)[:count], rng.uniform(-0.3, 0.3, count))

    class Rays(channels.Model):
        reach = 3

        def draw(self, rng):
            return rays(rng)

    own, spy = {"function": rays, "model": Rays()}[form], Spy(kinds.SYMBOLS)
    link = Link(**SMALL, hold=hold, channel=own, equalizer="mmse", blocks={"before sink": spy})
    result = link.run("inline")
    return described(spy.seen) | {"bit_errors": result.bit_errors}


def direct_calls(hold):
    """What `generate` and `process` return to a program that calls them itself, block by block."""
    fading = blocks.Fading("ntn-3tap", 0.05, n=32, hold=hold, seed=5)
    paths = list(itertools.islice(fading.generate(), 2))
    bits = list(blocks.BitSource(32, 2 * hold, seed=5, batch=hold).generate())
    found = {"Fading": described(paths), "BitSource": described(bits)}

    def call(block, *inputs):
        batches = [block.process(*each) for each in zip(*inputs, strict=True)]
        found[type(block).__name__] = described(batches)
        return batches

    tuning = call(blocks.Controller(), paths)
    symbols = call(blocks.QamMapper(4), call(blocks.Encoder("1/2", 64), bits))
    sent = call(blocks.Modulator(), symbols, tuning)
    received = call(blocks.ChannelEmulator(5), sent, paths)
    call(blocks.Clipper(3), sent)
    call(blocks.CarrierOffset(200, known=True), received)
    call(blocks.PhaseNoise(50, tracked=True), received)
    demodulated = call(blocks.Demodulator(), received)
    llrs = call(blocks.Demapper(soft=True), call(blocks.Equalizer(), demodulated))
    call(blocks.Decoder("1/2", 64), llrs)
    call(blocks.TurboReceiver("1/2", 64, 2), demodulated)
    return found


def run_block(hold):
    """`testing.run_block` gives a source's first five batches."""
    outcome = testing.run_block(blocks.Fading("ntn-3tap", 0.05, n=32, hold=hold, seed=5))
    return described(outcome.batches["paths"])


def cases():
    """Each as the name of a function above, and its arguments."""
    found = [["block_with_estimated_csi", place] for place in ESTIMATED_PLACES]
    for hold in (1, 2):
        found += [["block", chain, place, hold] for chain in CHAINS for place in CHAINS[chain][1]]
        swapped = ("controller", "modulator", "emulator", "demodulator", "equalizer", "sink")
        found += [["subclass", place, hold] for place in swapped]
        found += [["equalizer", hold, True, False], ["equalizer", hold, False, True]]
        found += [["channel", form, hold] for form in ("function", "model")]
        others = (precoder, equalizer_with_prior, controller_function, controller_class)
        found += [[each.__name__, hold] for each in (*others, direct_calls, run_block)]
    return found


def observe(case):
    return globals()[case[0]](*case[1:])
