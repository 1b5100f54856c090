"""Trials by family and seed, and the account of which methods they reached."""

import collections
import traceback

import numpy as np

from . import eigen, equations, exponential, function, ladder, least_squares, linear, modes, singular
from .judging import Trial

FAMILIES = {
    module.__name__.rpartition(".")[2]: module
    for module in (linear, ladder, eigen, modes, singular, exponential, function, equations, least_squares)
}


class Summary:
    def __init__(self):
        self.trials, self.faults, self.methods = 0, [], collections.Counter()

    def run(self, family, seed):
        """Run one trial, and return the text of its fault if it has one."""
        trial, fault = Trial(np.random.default_rng([seed, *family.encode()])), None
        try:
            FAMILIES[family].run(trial)
        except AssertionError as error:
            fault = str(error)
        except Exception:
            fault = traceback.format_exc(-3)
        self.trials += 1
        self.methods.update((family, name) for name in FAMILIES[family].METHODS if name in " ".join(trial.plans))
        if fault is not None:
            plan = trial.plans[-1].split(";")[0] if trial.plans else ""
            self.faults.append(f"{family} {seed}: {fault} <{', '.join(trial.notes)}> [{plan}]")
            return self.faults[-1]
        return None

    def unused(self, family):
        return [f"{family}/{name}" for name in FAMILIES[family].METHODS if not self.methods[family, name]]

    def __str__(self):
        lines = [f"{count:7} {family}: {name}" for (family, name), count in sorted(self.methods.items())]
        return "\n".join([*lines, f"{self.trials} trials, {len(self.faults)} faults"])
