"""Draw the figures of the paper, and print what was measured for each. See docs/results/paper.md.

    python tools/reproduce_paper.py                    # everything, into build/paper
    python tools/reproduce_paper.py --quick            # a few draws, to see that it runs
    python tools/reproduce_paper.py waveforms doppler  # some figures

The sweeps among them are kept in the folder, so a second run resumes.
"""

import argparse
import json
import sys
import time
from pathlib import Path

from paper import bounds, chirp, curves, search, structures
from paper.study import Study
from threadpoolctl import threadpool_limits

FIGURES = {
    "structures": structures.matrices,
    "fcda": chirp.metric,
    "search-time": chirp.search_time,
    "convergence": search.convergence,
    "c1-bands": search.against_c1,
    "bounds": bounds.lemma,
    "ebn0": search.against_ebn0,
    "complexity": curves.complexity,
    "waveforms": curves.waveforms,
    "doppler": curves.doppler,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=", ".join(FIGURES))
    parser.add_argument("--out", type=Path, default=Path("build/paper"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="one draw a point, and few points")
    parser.add_argument("--workers", type=int, help="for the sweeps; by default all cores")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.figures if name not in FIGURES]:
        parser.error(f"there is no figure {unknown[0]!r}: choose from {', '.join(FIGURES)}")

    study = Study(arguments.out, arguments.quick, arguments.workers)
    threadpool_limits(1)
    try:
        study.out.mkdir(parents=True, exist_ok=True)
        for name in arguments.figures or FIGURES:
            began = time.perf_counter()
            figure, measured = FIGURES[name](study)
            study.save(figure, f"paper-{name}.png")
            (study.out / f"paper-{name}.json").write_text(json.dumps(measured, indent=1) + "\n")
            print(f"\n{name} ({time.perf_counter() - began:.0f} s)")
            for key, value in measured.items():
                print(f"  {key}: {value}", flush=True)
    except (ValueError, OSError) as error:
        parser.exit(2, f"{error}\n")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
