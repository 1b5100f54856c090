"""The summary of everyday calls, and the plot of every ratio, from the stored tables."""

import csv
import statistics
from collections.abc import Iterator

import matplotlib.pyplot as plt
from measuring import HERE

HEADER = ["Function", "Calls", "Geometric mean", "Least", "Most"]
_DENSE = ("solve_sylvester", "solve_continuous_lyapunov", "lstsq")
#: For each table, the columns that name a row.
_LABELS = {
    "everyday": (0, 1),
    "clients": (0,),
    "rivals": (0, 1, 2),
    "linear": (0, 1),
    "eigen": (0, 1),
    "svd": (0, 1),
    "functions": (0, 1),
    "equations": (0, 1),
    "factorizations": (0, 1),
    "regression": (0, 1),
    "petsc": (0,),
}


def table(name: str) -> Iterator[list[str]]:
    """Yield the rows of a table, with an empty first cell filled from above."""
    with open(HERE / "results" / f"{name}.csv", newline="", encoding="utf-8") as file:
        above = ""
        for first, *rest in list(csv.reader(file))[1:]:
            yield [above := first or above, *rest]


def plot() -> None:
    """Draw a bar for each ratio to another library."""
    bars = [
        (" · ".join(row[column] for column in columns), float(row[-1]))
        for name, columns in _LABELS.items()
        for row in table(name)
        if not row[1].startswith("our ")
    ]
    half = (len(bars) + 1) // 2
    fig, axes = plt.subplots(1, 2, figsize=(15, 0.19 * half + 0.7), sharex=True, layout="constrained")
    for ax, part in zip(axes, (bars[:half], bars[half:]), strict=True):
        labels, ratios = zip(*part, strict=True)
        colours = ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in ratios]
        drawn = ax.barh(range(len(part)), [ratio - 1 for ratio in ratios], left=1, color=colours)
        ax.bar_label(drawn, [f"{ratio:.3g}" for ratio in ratios], fontsize=7, padding=2)
        ax.set_yticks(range(len(part)), labels, fontsize=8)
        ax.set(xscale="log", xlabel="the peer's figure over ours: below 1 we lose", ylim=(half, -1))
        ax.axvline(1, color="black", linewidth=0.8)
    axes[0].set_xlim(min(ratio for _, ratio in bars) / 2.5, max(ratio for _, ratio in bars) * 2.5)
    fig.savefig(HERE / "results" / "overview.png", dpi=90)


def summary() -> Iterator[list[str]]:
    """Draw the plot, and yield a row for each family of everyday calls."""
    plot()
    families: dict[str, list[float]] = {}
    for name, *_, ratio in table("everyday"):
        families.setdefault("dense equations and lstsq" if name in _DENSE else name, []).append(float(ratio))
    for name, ratios in families.items():
        yield [name, str(len(ratios)), *(f"{f(ratios):.2f}" for f in (statistics.geometric_mean, min, max))]
