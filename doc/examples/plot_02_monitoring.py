"""
Watch a solve as it runs
========================

A monitor is any callable. This one redraws the Ritz residuals after each restart of an eigensolver, and
stops the solve once the three leading pairs are good enough.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from scipy_sketch import History, seigsh

A = sp.diags_array(1 - np.linspace(0, 1, 20_000) ** 0.7)
history = History()

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
lines = [ax.semilogy([], [], label=f"pair {index + 1}")[0] for index in range(6)]
ax.set(xlabel="Krylov steps", ylabel="relative residual")
ax.legend()


def live(record):
    steps = [each.iteration for each in history.records]
    for line, residuals in zip(lines, np.transpose([each.ritz_residuals for each in history.records]), strict=True):
        line.set_data(steps, residuals)
    ax.relim()
    ax.autoscale_view()
    if plt.isinteractive():
        plt.pause(0.01)
    if record.ritz_residuals[:3].max() < 1e-9:
        raise StopIteration


seigsh(A, k=6, which="LA", ncv=30, monitor=[history, live])
print(history)
plt.show()
