"""Files of impulse responses: which array is which, and what is left over."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from afdm_blocks.channels.base import SECONDS
from afdm_blocks.channels.files.array_formats import MAX_BYTES, Stored, Unreadable, arrays_in
from afdm_blocks.channels.files.table_cells import listed, quoted
from afdm_blocks.channels.files.text import read_bytes
from afdm_blocks.channels.replay.arrangement import is_narrowband
from afdm_blocks.channels.replay.recording import AS_FREQUENCY_RESPONSE, Replay
from afdm_blocks.checks import Array

# The names that each quantity may have, best first, in any letter case.
_RESPONSES = ("responses", "h", "h_time", "a", "cir", "pathGains")
_SPECTRA = ("h_freq", "h_f", "cfr", "ctf", "csi", "frequency_response", "freq_response")
_OTHER_RESPONSES = ("gains", "taps", "coeff", "impulse_response", "impulse_responses", *_SPECTRA)
_DELAYS = ("delays_s", "tau", "pathDelays")
_RATES = ("response_rate", "sampling_frequency")
_TIMES = ("sampleTimes", "times_s")
#: These may also be the rate of a signal, or of the taps.
_VAGUE_RATES = ("fs", "sampling_rate", "samp_rate")

_DELAY_NAME = re.compile(r"^(?:.*\.)?(?:path_?|tap_?)?(?:delays?|taus?|toa)(?:_?([mnup]s)|_(s))?$")
_PARTS = re.compile(r"(.*?)(real|(?<=_)re)", re.IGNORECASE)
_POWERS = re.compile(r"power|pdp|average|magnitude|abs|db$", re.IGNORECASE)
#: Delays without a unit are taken as seconds up to this, since in other units they would be 0.
_LONGEST_SECONDS = 1e-3
_ADVICE = (
    "save the delays as delays_s or delays_ns, or the taps a second as bandwidth, and the "
    "responses a second as response_rate"
)


def read_arrays(path: Path) -> bytes:
    """The bytes of a file that `holds_arrays`."""
    if len(raw := read_bytes(path, MAX_BYTES + 1)) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES} bytes: keep a part of the responses")
    return raw


def replay_in(raw: bytes) -> Replay:
    """The replay in a file's bytes."""
    return _read(raw)[0]


def arrays_read(raw: bytes) -> str:
    """The names of the arrays that the replay is made of."""
    return _read(raw)[1]


@lru_cache(maxsize=2)
def _read(raw: bytes) -> tuple[Replay, str]:
    """It is cached, or each curve of a sweep would fit the replay again."""
    arrays = _Arrays(arrays_in(raw))
    name = _responses_name(arrays)
    responses = arrays.take(name)
    if responses.dtype.kind != "c" and _POWERS.search(_key(name)):
        raise ValueError(
            f"{quoted(name)} holds powers or magnitudes: save complex gains as h, or a profile as "
            "CSV with delay_ns,power_db"
        )
    given = _tap_axis(arrays, name, responses)
    delays = given.get("delays_s", ())
    # MATLAB drops a last axis of one, as with one receive antenna.
    is_matlabs = _key(name) == "pathgains"
    if is_matlabs and responses.ndim == 3 and responses.shape[1] == np.size(delays):
        responses = responses[..., None]
    rate = _response_rate(arrays, responses, given)
    replay = Replay(responses, response_rate=rate, stretch_s=arrays.number("stretch_s"), **given)
    if left := arrays.passed_over():
        arrays.cautions.append(
            f"it is read from {listed(arrays.taken)}, and these arrays are passed over: "
            f"{listed(left)}; if one of them should count, {_ADVICE}"
        )
    replay.add_warnings(arrays.cautions)
    return replay, listed(arrays.taken)


class _Arrays:
    """The arrays of a file, and which of them have been taken."""

    def __init__(self, stored: dict[str, Stored]) -> None:
        self.stored = _with_parts_joined(stored)
        self.taken: list[str] = []
        self.cautions: list[str] = []

    def named(self, *names: str) -> list[str]:
        """The arrays left with those names, in that order, and the fields of structs last."""
        found = [each for name in names for each in self.left() if _key(each) == _key(name)]
        return sorted(found, key=lambda each: "." in each)

    def left(self) -> list[str]:
        return [name for name in self.stored if name not in self.taken]

    def plain(self) -> list[str]:
        """The arrays of numbers that are left, without the fields of structs."""
        return [name for name in self.left() if self.stored[name].is_plain and "." not in name]

    def passed_over(self) -> list[str]:
        """What is left. A struct of which nothing was taken is named once."""
        opened = {name.partition(".")[0] for name in self.taken}
        roots = ((name, name.partition(".")[0]) for name in self.left())
        return list(dict.fromkeys(name if root in opened else root for name, root in roots))

    def take(self, name: str) -> Array:
        try:
            values = self.stored[name].numbers()
        except Unreadable as error:
            raise Unreadable(f"{quoted(name)} {error}") from None
        self.taken.append(name)
        return values

    def attempt(self, names: list[str]) -> Iterator[tuple[str, Array]]:
        """Those that hold numbers, not yet taken. Each of the others gets a warning."""
        for name in names:
            try:
                yield name, self.stored[name].numbers()
            except Unreadable as error:
                self.cautions.append(f"{quoted(name)} {error}")

    def number(self, *names: str) -> float | None:
        """Takes the first array with one of those names that is one positive number."""
        for name, values in self.attempt(self.named(*names)):
            if values.size == 1 and values.dtype.kind != "c" and 1e-12 <= values.item() <= 1e13:
                self.taken.append(name)
                return float(values.item())
            if name in self.plain() and name.lower() in ("bandwidth", "stretch_s", *_RATES):
                what = repr(values.item()) if values.size == 1 else f"of shape {values.shape}"
                raise ValueError(f"{name} is {what}: give at most 1 value, which is positive")
        return None

    def step(self, names: tuple[str, ...], lengths: tuple[int, ...]) -> float | None:
        """Takes the first array that rises along an axis of one of those `lengths`: its step."""
        for name, values in self.attempt(self.named(*names)):
            if values.dtype.kind == "c" or values.size not in lengths or values.size < 2:
                continue
            with np.errstate(all="ignore"):
                steps = np.diff(values.ravel().astype(np.float64))
                mean = float(steps.mean())
            if steps.min() >= 0 and 1e-13 <= mean <= 1e12:
                if np.abs(np.cumsum(steps - mean)).max() > 0.1 * mean:
                    self.cautions.append(
                        f"{quoted(name)} has steps from {steps.min():.4g} to {steps.max():.4g}, "
                        "which are taken to be even: interpolate the responses to even steps"
                    )
                self.taken.append(name)
                return mean
        return None


def _key(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "")


def _with_parts_joined(stored: dict[str, Stored]) -> dict[str, Stored]:
    """With `a_real` and `a_imag`, or `a_re` and `a_im`, as the one complex array `a`."""

    def joined(real: Stored, imag: Stored) -> Stored:
        return Stored(real.shape, lambda: real.numbers() + 1j * imag.numbers(), True)

    stored, names = dict(stored), {name.lower(): name for name in stored}
    for name in list(stored):
        if match := _PARTS.fullmatch(name):
            other = names.get(match[1].lower() + ("imag" if len(match[2]) > 2 else "im"), "")
            whole = match[1].rstrip("_.") or "responses"
            is_pair = other in stored and stored[other].shape == stored[name].shape
            rivals = (each for each in names if _key(each) in map(_key, (whole, *_RESPONSES)))
            if is_pair and not any(rivals):
                stored[whole] = joined(stored.pop(name), stored.pop(other))
    return stored


def _responses_name(arrays: _Arrays) -> str:
    known = arrays.named(*_DELAYS, *_RATES, "sampleRate", "bandwidth", "stretch_s")
    usual, others = arrays.named(*_RESPONSES), [n for n in arrays.plain() if n not in known]
    unknown = [n for n in others if not (_is_of_time(n) or _DELAY_NAME.fullmatch(n.lower()))]
    for found in (
        [name for name in usual if name in others],
        others if len(others) == 1 else [],
        usual,
        arrays.named(*_OTHER_RESPONSES),
        unknown if len(unknown) == 1 else [],
    ):
        if len(found) > 1:
            raise ValueError(f"{listed(found[:2])} are both the responses: keep one")
        if found:
            return found[0]
    left = [name for name in arrays.left() if name not in known]
    raise ValueError(
        f"no array of numbers is called {' or '.join(_RESPONSES)}: "
        f"save the responses as one of those{f', not {listed(left)}' if left else ''}"
    )


def _is_of_time(name: str) -> bool:
    """Whether it is a name for the responses' rate or times."""
    return _key(name) in map(_key, (*_RATES, *_TIMES, *_VAGUE_RATES, "sampleRate", "stretch_s"))


def _tap_axis(arrays: _Arrays, name: str, responses: Array) -> dict[str, Any]:
    """What the last axis is: the argument `delays_s`, `bandwidth` or `subcarrier_spacing`."""
    if (delays := _delays(arrays, responses.shape)) is not None:
        return {"delays_s": delays}
    is_named = _key(name) in map(_key, _SPECTRA) or "freq" in name.lower()
    looks_so = bool(responses.ndim) and is_narrowband(responses)
    if is_named or looks_so:
        spacing = arrays.number("subcarrier_spacing", "scs")
        if spacing := spacing or arrays.step(("frequencies", "frequencies_hz"), responses.shape):
            return {"subcarrier_spacing": spacing}
    if is_named and not looks_so:  # Otherwise the replay warns.
        arrays.cautions.append(f"{quoted(name)} is not transformed: {AS_FREQUENCY_RESPONSE}")
    if bandwidth := arrays.number("bandwidth"):
        return {"bandwidth": bandwidth}
    if _key(name) in ("a", "pathgains"):
        raise ValueError(f"{name} needs its delays in seconds: save them as tau")
    # Beside the responses, an unknown name is probably the delays or a rate.
    if unknown := [each for each in arrays.plain() if not _is_of_time(each)]:
        advice = AS_FREQUENCY_RESPONSE if is_named else _ADVICE
        raise ValueError(f"it has no delays_s or bandwidth, but has {listed(unknown)}: {advice}")
    return {}


def _delays(arrays: _Arrays, shape: tuple[int, ...]) -> Array | None:
    """The delays in seconds. Under a name that is not one of `_DELAYS`, `bandwidth` goes first."""
    usual = [name for name in arrays.left() if name.lower() in map(str.lower, _DELAYS)]
    if len(plain := [name for name in usual if name in arrays.plain()]) > 1:
        raise ValueError(f"{listed(plain[:2])} are both the delays_s: keep one")
    has_bandwidth = "bandwidth" in map(str.lower, arrays.left())
    if plain or (usual and not has_bandwidth):
        return arrays.take((plain or usual)[0])
    others = [name for name in arrays.left() if _DELAY_NAME.fullmatch(name.lower())]
    for name, values in arrays.attempt(usual if has_bandwidth else others):
        unit = next(filter(None, _DELAY_NAME.findall(name.lower())[0]), None)
        # Sionna gives an absent path the delay −1.
        is_short = not (np.abs(values[values != -1]) > _LONGEST_SECONDS).any()
        fits = values.size > 1 and max(values.shape) in shape
        if fits and (unit or is_short or _key(name) in map(_key, _DELAYS)):
            arrays.taken.append(name)
            return values * SECONDS[unit or "s"]
    return None


def _response_rate(arrays: _Arrays, responses: Array, axis: dict[str, Any]) -> float | None:
    """Responses per second. Their own times go before the sample rate of MATLAB's signal."""
    if rate := arrays.number(*_RATES):
        return rate
    if step := arrays.step(_TIMES, responses.shape):
        return 1 / step
    if "samplerate" in map(str.lower, arrays.plain()):
        return arrays.number("sampleRate")
    if not (rate := arrays.number("sampleRate", *_VAGUE_RATES)):
        return None
    if rate > axis.get("bandwidth", rate):  # No channel is measured more often than once a tap.
        arrays.taken.pop()
        return None
    if not axis and responses.squeeze().ndim == 1 and not is_narrowband(responses.ravel()):
        axis["bandwidth"] = rate  # One response has no other rate than that of its taps.
        return None
    if not axis:
        arrays.cautions.append(
            f"{quoted(arrays.taken[-1])} is read as the responses a second, and the taps as "
            f"samples of the signal: {_ADVICE}"
        )
    return rate
