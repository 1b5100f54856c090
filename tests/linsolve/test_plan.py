"""The states of the linear plan."""

import contextlib
import copy

import numpy as np
import pytest
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import LARGE, drift

from scipy_sketch.linsolve.gmres.plan import Plan, State
from scipy_sketch.linsolve.request import Request
from scipy_sketch.options import Options
from scipy_sketch.session import Session

A = drift(LARGE)


@contextlib.contextmanager
def plan_for(matrix=A, **arguments):
    with Session(Options()) as session:
        request = Request(matrix, np.ones(LARGE), **arguments).validated(distributed=False)
        session.start(request.A, request.dtype)
        yield Plan(session, request)


@pytest.mark.parametrize(
    ("arguments", "state"),
    [
        ({"maxiter": 50}, State.WAITING),
        ({}, State.POLYNOMIALS),
        ({"matrix": spla.aslinearoperator(A)}, State.DEFLATION),
        ({"accelerate": "deflation"}, State.DEFLATION),
        ({"accelerate": None}, State.FIXED),
        ({"maxiter": 5}, State.FIXED),
    ],
)
def test_the_first_state(arguments, state):
    with plan_for(**arguments) as plan:
        assert plan.first().state is state


def test_retreats_give_up_the_polynomial_and_then_deflation():
    with plan_for(restart=20) as plan:
        accelerated = plan.after_cycle(plan.first(), gain=0.9, steps_to_go=1e4, products=20)
        deflated = plan.after_cycle(plan.retreat(accelerated), gain=0.9, steps_to_go=1e4, products=99)
        plain = plan.after_cycle(plan.retreat(deflated), gain=0.9, steps_to_go=1e4, products=200)
    assert [(each.state, len(each.degrees), each.kept > 0) for each in (accelerated, deflated, plain)] == [
        (State.POLYNOMIALS, 1, False),
        (State.DEFLATION, 0, True),
        (State.FIXED, 0, False),
    ]


@given(
    restart=st.sampled_from([None, 5, 20]),
    maxiter=st.sampled_from([None, 50, 5000]),
    events=st.lists(st.sampled_from(["fails", "circles", 0.01, 0.9, 0.999]), max_size=12),
)
def test_a_solve_only_moves_down_the_states_and_asking_changes_nothing(restart, maxiter, events):
    with plan_for(restart=restart, maxiter=maxiter) as plan:
        before = copy.copy(vars(plan))
        attempts = [plan.first()]
        for event in events:
            if event == "fails":
                attempts.append(plan.retreat(attempts[-1]))
            elif event == "circles" and attempts[-1].state is State.WAITING:
                attempts.append(plan.after_circling(attempts[-1]))
            elif event != "circles":
                attempts.append(plan.after_cycle(attempts[-1], event, 200 / (1 - event), 20 * len(attempts)))
        assert all(value is before[name] for name, value in vars(plan).items())
    states = [each.state.value for each in attempts]
    assert states == sorted(states)
    assert all(each.length <= (restart or 200) for each in attempts)


def test_a_large_system_gets_its_long_basis_only_after_a_short_cycle():
    with Session(Options()) as session:
        request = Request(drift(100_000), np.ones(100_000)).validated(distributed=False)
        session.start(request.A, request.dtype)
        plan = Plan(session, request)
        first = plan.first()
        assert (first.length, plan.after_cycle(first, gain=0.01, steps_to_go=30, products=21).length) == (20, 200)
