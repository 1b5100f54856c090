"""Run the soak on demand: ``PYTHONPATH=tests python -m soak --minutes 30``.

Each trial is named by its family and its seed, and ``--first SEED --count 1 FAMILY`` repeats it.
"""

import argparse
import itertools
import sys
import time

from .running import FAMILIES, Summary


def main():
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; all by default")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="the most seeds")
    options = parser.parse_args()
    names, summary, end = options.families or list(FAMILIES), Summary(), time.monotonic() + 60 * options.minutes
    for seed in itertools.islice(itertools.count(options.first), options.count):
        for name in names:
            if fault := summary.run(name, seed):
                print(fault, flush=True)
        if time.monotonic() > end:
            break
    unused = [method for name in names for method in summary.unused(name)]
    print(summary, f"never ran: {', '.join(unused) or 'none'}", sep="\n")
    return bool(summary.faults or unused)


if __name__ == "__main__":
    sys.exit(main())
