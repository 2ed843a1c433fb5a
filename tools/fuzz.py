"""Feeds damaged input to the project's decoders.

    python tools/fuzz.py                       # 100,000 inputs each
    python tools/fuzz.py wire --runs 1000000 --seed 2

A decoder must return or refuse in one line, within limits of time and memory. An input that draws
a new refusal is kept and damaged further. It exits 1 if it finds anything, and saves those inputs.
"""

import argparse
import random
import re
import signal
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

from fuzzing.targets import Target, targets

#: Processor time for one input.
SECONDS = 10.0
#: Memory for one input: so many bytes, and so many more for each of its own.
BYTES, BYTES_A_BYTE = 4 << 20, 256

_KEPT_INPUTS, _KEPT_BYTES = 2000, 2000


class Finding(BaseException):
    """A fault of the decoder. It is no Exception, so that the decoder cannot catch it."""


def outcome(target: Target, data: bytes) -> str:
    """The gist of the refusal, or nothing if the input was read. Raises Finding."""
    tracemalloc.reset_peak()
    before, refusal = tracemalloc.get_traced_memory()[0], ""
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        target.decode(data)
    except target.refusals as error:
        refusal = str(error)
        if len(refusal.splitlines()) != 1 or len(refusal) > 2500:
            raise Finding(f"a refusal that is not one line: {refusal!r:.60}") from None
    except Exception as error:
        raise Finding(f"{error!r:.150}") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if tracemalloc.get_traced_memory()[1] - before > BYTES + BYTES_A_BYTE * len(data):
        raise Finding("too much memory")
    return refusal and re.sub(r"'.*'|\".*\"|0x\w+|[\d.]+", "", refusal)


def fuzz(target: Target, runs: int, rng: random.Random) -> tuple[Counter[str], dict[str, bytes]]:
    """How often each outcome came, and an input for each finding."""
    for seed in target.seeds:
        try:
            target.decode(seed)  # Whatever it loads on its first call is not the input's doing.
        except target.refusals:
            continue
    kept, outcomes, findings = list(target.seeds), Counter[str](), {}
    tracemalloc.start()
    for _ in range(runs):
        data = rng.choice(rng.choice((target.seeds, kept)))
        for _ in range(rng.choice((1, 1, 2, 4))):
            data = target.mutate(data, rng)
        try:
            gist = outcome(target, data)
        except Finding as finding:
            findings.setdefault(re.sub(r"\d+", "N", str(finding)), data)
            continue
        is_new = gist not in outcomes or (not gist and rng.random() < 0.01)
        if is_new and len(kept) < _KEPT_INPUTS and len(data) < _KEPT_BYTES:
            kept.append(data)
        outcomes[gist] += 1
    tracemalloc.stop()
    return outcomes, findings


def _too_slow(*_: object) -> None:
    raise Finding(f"more than {SECONDS:g} s")


def main(folder: Path) -> int:
    known = targets(folder)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="DECODER", help=", ".join(known))
    parser.add_argument("--runs", type=int, default=100_000, help="inputs for each decoder")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"there is no decoder {unknown[0]!r}: choose from {', '.join(known)}")

    signal.signal(signal.SIGPROF, _too_slow)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    found = 0
    for name in args.names or known:
        began = time.monotonic()
        outcomes, findings = fuzz(known[name], args.runs, random.Random(f"{args.seed} {name}"))
        read = outcomes.pop("", 0)
        print(
            f"{name}: {read:,} read, {outcomes.total():,} refused, {len(findings)} findings, "
            f"{time.monotonic() - began:.0f} s",
            flush=True,
        )
        for what, data in findings.items():
            with tempfile.NamedTemporaryFile(prefix=f"fuzz-{name}-", delete=False) as file:
                file.write(data)
            print(f"  {what}: {file.name}")
        found += len(findings)
    return int(found > 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
