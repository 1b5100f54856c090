"""The summary of the calls that need no tuning, as a table and a plot, from the stored tables."""

import csv
import statistics
from collections.abc import Iterator

import matplotlib.pyplot as plt
from measuring import HERE

HEADER = ["Function", "Calls", "Geometric mean", "Least", "Most"]
_DENSE = ("solve_sylvester", "solve_continuous_lyapunov", "lstsq")


def table(name: str) -> list[list[str]]:
    """Return the rows of a table, with its header."""
    with open(HERE / "results" / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def ratios() -> dict[str, list[float]]:
    """Return SciPy's times over ours, by function."""
    header, *rows = table("direct")
    found = {name: [float(row[header.index(name)]) for row in rows] for name in ("spsolve", "splu")}
    for name, *_, ratio in table("everyday")[1:]:
        found.setdefault("dense equations, lstsq" if name in _DENSE else name, []).append(float(ratio))
    programs = table("programs")[1:]
    found["programs, in the solvers"] = [float(row[3]) for row in programs]
    found["programs, in all"] = [float(row[6]) for row in programs]
    return found


def plot(found: dict[str, list[float]]) -> None:
    """Draw a line of dots for each function."""
    fig, ax = plt.subplots(figsize=(7.5, 3.3), layout="constrained")
    for place, each in enumerate(found.values()):
        mean = statistics.geometric_mean(each)
        ax.barh(place, mean - 1, left=1, height=0.65, color="lightsteelblue")
        ax.scatter(each, [place] * len(each), 12, ["tab:blue" if ratio >= 1 else "tab:orange" for ratio in each])
        ax.text(1.01, place, f"{mean:.1f}x", transform=ax.get_yaxis_transform(), va="center", weight="bold")
    ax.set(xscale="log", xlabel="SciPy's time over ours. Dots are calls, and bars their geometric mean.")
    ax.set_xticks(ticks := [0.3, 1, 3, 10, 30, 100], [f"{tick:g}x" for tick in ticks])
    ax.set_yticks(range(len(found)), list(found))
    ax.invert_yaxis()
    ax.axvline(1, color="black", linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    fig.savefig(HERE / "results" / "overview.png", dpi=100)


def summary() -> Iterator[list[str]]:
    """Draw the plot, and yield a row for each function."""
    plot(found := ratios())
    for name, each in found.items():
        yield [name, str(len(each)), *(f"{f(each):.2f}" for f in (statistics.geometric_mean, min, max))]
