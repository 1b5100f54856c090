"""Classical Gram-Schmidt (Schmidt, 1907). The basis loses orthogonality with the square of its condition number."""

from ..parallel.space import Measurement, Source
from .basis import MAX_PASSES, Basis


class ClassicalBasis(Basis):
    """One projection on all vectors at once."""

    name = "cgs"

    def _orthogonalize(self, source: Source) -> bool:
        measured = self._load(source, 0)
        for passes in range(MAX_PASSES):
            if self._vanished(measured.norm):
                return False
            if passes > 1 or (passes and not self._is_mostly_noise(measured.norm)):
                break
            measured = self._project(measured, measure_again=bool(passes))
        self._apply(self._divide(measured.norm))
        return True

    def _project(self, measured: Measurement, measure_again: bool) -> Measurement:
        if measure_again:
            measured = self.space.sweep(self._span(0))
        return self._measure(self.size, self._subtract(measured.dots, 0, measured.norm))
