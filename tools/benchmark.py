"""Speed and memory, each as a ratio to a baseline from the same run.

    python tools/benchmark.py                  # everything
    python tools/benchmark.py receivers links  # some sections
    python tools/benchmark.py --json rows.json # the rows as JSON too

Run it on an otherwise idle machine. It exits 1 if a target is missed or could not be measured.
"""

import argparse
import importlib
import json
import os
import pkgutil
import sys
from dataclasses import asdict
from pathlib import Path

# "One thread" must hold for the baselines too, and these are read when NumPy loads.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> int:
    folder = Path(__file__).parent / "benchmarks"
    modules = (
        importlib.import_module(f"benchmarks.{found.name}")
        for found in pkgutil.iter_modules([str(folder)])
    )
    sections = {m.__name__.split(".")[1]: m.rows for m in modules if hasattr(m, "rows")}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the rows there too")
    arguments = parser.parse_args()
    chosen = arguments.sections or list(sections)
    if unknown := [name for name in chosen if name not in sections]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(sections)}")

    from benchmarks.harness import Unavailable

    missed, rows = 0, []
    for name in chosen:
        print(
            f"\n## {name}\n\n| Work | Measured | Baseline | Ratio | Target |\n|---|---|---|---|---|"
        )
        try:
            for row in sections[name]():
                print(row, flush=True)
                missed += not row.met
                rows.append({"section": name, **asdict(row), "met": bool(row.met)})
        except Unavailable as error:
            print(f"\nNot measured: {error}")
            missed += 1
            rows.append({"section": name, "unavailable": str(error), "met": False})
    print(f"\n{missed} missed or not measured." if missed else "\nEvery target is met.")
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=1, default=float) + "\n")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
