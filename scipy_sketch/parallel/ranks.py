"""The processes that share a solve, and the one place where their sums are reduced."""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Comm, Small

_STOP = 1.0
_FAILURE = 2.0**40


class Ranks:
    """A single process."""

    rank = 0
    size = 1
    distributed = False

    def __init__(self) -> None:
        self.stop_requested = False

    def sum(self, local: Small) -> Small:
        """Return the sum of a short array over all ranks."""
        return local

    def gather(self, local: Any) -> list[Any]:
        """Return every rank's value of a small object."""
        return [local]

    def fail(self, error: Exception) -> None:
        """Raise an error that only this rank may have met, on every rank."""
        raise error

    def together(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the result of a call that all ranks make, or raise on all if it raises on any."""
        try:
            result = function(*arguments)
        except Exception as error:
            self.fail(error)
        self.gather(None)
        return result

    def request_stop(self) -> None:
        """Set `stop_requested`, on every rank at the same point of the solve."""
        self.stop_requested = True


class MPIRanks(Ranks):
    """The ranks of an mpi4py communicator.

    A rank that fails or wants to stop keeps in step with the others until the next collective call,
    which carries the news. So no rank is left waiting, and the news costs no extra message.
    """

    distributed = True

    def __init__(self, comm: Comm) -> None:
        super().__init__()
        if not all(hasattr(comm, name) for name in ("Allreduce", "allgather", "Get_rank", "Get_size")):
            raise TypeError(
                f"comm must be an mpi4py communicator, not {type(comm).__name__}. "
                "mpi4py comes with the 'mpi' extra of scipy-sketch."
            )
        self.comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._error: Exception | None = None
        self._wants_stop = False

    def sum(self, local: Small) -> Small:
        message = np.empty(local.size + 1, np.promote_types(local.dtype, np.float64))
        message[:-1] = local.ravel()
        message[-1] = _FAILURE if self._error else _STOP * self._wants_stop
        total = np.empty_like(message)
        self.comm.Allreduce(message, total)
        if total[-1].real >= _FAILURE:
            self.gather(None)
        self.stop_requested = bool(total[-1])
        return total[:-1].reshape(local.shape)

    def gather(self, local: Any) -> list[Any]:
        own = self._error
        self._error = None
        replies = self.comm.allgather((_portable(own), local))
        if own:
            raise own
        for rank, (error, _) in enumerate(replies):
            if error:
                error.add_note(f"Raised on rank {rank}.")
                raise error
        return [value for _, value in replies]

    def fail(self, error: Exception) -> None:
        self._error = self._error or error

    def request_stop(self) -> None:
        self._wants_stop = True


def private_channel(comm: Comm) -> Any:
    """Return a duplicate of a communicator, on which no receive of the caller's can take our messages.

    MPI has few to give, so one is kept with the communicator and freed with it. The first call is collective.
    """
    key = _channel_key()
    channel = comm.Get_attr(key)
    if channel is None:
        comm.Set_attr(key, channel := comm.Dup())
    return channel


@functools.cache
def _channel_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
