"""The count of a linear solve's steps and products, whichever methods take them."""

import math

import numpy as np

from ..monitoring import Status
from ..operators.products import Operator
from ..session import Session
from .request import Request


class Meter:
    """Tells monitors and the callback of each step, unless it has no request, and knows when the solve must end."""

    def __init__(self, session: Session, A: Operator, request: Request | None, most_products: float = math.inf) -> None:
        self._session, self._A, self._request = session, A, request
        self.most_products = most_products
        self.steps = 0
        self._b_norm = 1.0
        self._deadline = A.count + most_products

    def begin(self, b_norm: float) -> None:
        """Go on to a right-hand side of some norm, which has a limit of products to itself."""
        self._b_norm = b_norm
        self._deadline = self._A.count + self.most_products

    def step(self, estimate: float, preconditioned: float | None = None) -> bool:
        """Take in a step, with the norm of its residual, and tell whether to stop."""
        self.steps += 1
        if (request := self._request) is not None:
            if request.callback and request.callback_type != "x":
                seen = estimate if preconditioned is None else preconditioned
                self._session.space.call(request.callback, np.float64(seen / self._b_norm))
            self._session.report(self.steps, self._A.count, estimate / self._b_norm)
        return self.interruption is not None

    @property
    def products(self) -> int:
        return self._A.count

    @property
    def products_left(self) -> float:
        return self._deadline - self._A.count

    @property
    def interruption(self) -> Status | None:
        """Why the solve must end, if it must."""
        if self._session.stopped:
            return Status.STOPPED
        return Status.MAX_ITERATIONS if self.products_left < 1 else None
