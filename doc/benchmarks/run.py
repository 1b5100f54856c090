"""Run the benchmarks, or the named sections, and write the tables and plots of the performance pages.

Usage: python doc/benchmarks/run.py [SECTION ...]
"""

import csv
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import everyday
import ladder
import modes
import overview
import peers
import rectangular
import rivals
import scaling
import sketching
import step
import whole_programs

SECTIONS = {
    "step": (step.steps, step.HEADER),
    "everyday": (everyday.calls, everyday.HEADER),
    "programs": (whole_programs.races, whole_programs.HEADER),
    "sketching": (sketching.gains, sketching.HEADER),
    "direct": (ladder.direct_solves, ladder.DIRECT_HEADER),
    "experts": (ladder.against_experts, ladder.EXPERT_HEADER),
    "growth": (ladder.growth, ["n", "Time (s)", "Peak (GiB)", "Backward error"]),
    "blocks": (ladder.blocks, ["Ranks", "Multigrid of each block", "Factors of each block"]),
    "inverses": (ladder.other_families, peers.HEADER),
    "rivals": (rivals.contests, rivals.HEADER),
    "linear": (peers.linear_systems, peers.HEADER),
    "eigen": (peers.eigenproblems, peers.HEADER),
    "modes": (modes.lowest, modes.HEADER),
    "million_modes": (modes.million, ["Model", "Time (s)", "Peak (GiB)", "Residual"]),
    "lobpcg_and_intervals": (modes.blocks_and_intervals, peers.HEADER),
    "svd": (rectangular.singular_triplets, rectangular.HEADER),
    "regression": (rectangular.regressions, rectangular.HEADER),
    "functions": (peers.functions, peers.HEADER),
    "equations": (peers.equations, peers.HEADER),
    "factorizations": (peers.factorizations, peers.HEADER),
    "petsc": (
        scaling.against_petsc,
        ["Peer and setting", "One rank (s)", "Two ranks (s)", "Ours (s)", "Ratio to two ranks"],
    ),
    "sizes": (scaling.sizes, ["n", "SciPy gmres", "Our cgs2", "sgmres"]),
    "million": (scaling.million, ["Equation", "two_pass", "Time (s)", "Peak (GiB)", "Rank", "Residual"]),
    "ranks": (scaling.ranks, ["Restart", "One rank (s)", "Two ranks (s)", "Ratio"]),
    "projection": (
        scaling.projection,
        [
            "orth",
            "Reductions a step",
            "One reduction (µs)",
            "Local work (ms)",
            "64 ranks (ms)",
            "1,024 (ms)",
            "16,384 (ms)",
        ],
    ),
    "overview": (overview.summary, overview.HEADER),
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}; choose from {', '.join(SECTIONS)}.")
    results = Path(__file__).resolve().parent / "results"
    results.mkdir(exist_ok=True)
    for name in sys.argv[1:] or SECTIONS:
        section, header = SECTIONS[name]
        rows = []
        for row in section():
            print(name, *row, sep=" | ", flush=True)
            rows.append(row)
        if rows:
            with open(results / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows([header, *rows])
        else:
            print(f"{name}: skipped, since its peer is not installed")
