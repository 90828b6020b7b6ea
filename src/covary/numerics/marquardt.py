"""Levenberg–Marquardt steps in blocks of coordinates, for a sum of squares that has kinks."""

from collections.abc import Callable, Sequence

import numpy as np

from covary.numerics.backend import Array

_MOST_SWEEPS = 300
_LONGEST_STEP = 1.0


class Marquardt:
    """A search under way, at `point` with `cost`.

    `linearise` gives the errors, and their derivatives with a row for each coordinate.
    """

    def __init__(
        self,
        cost_at: Callable[[Array], float],
        linearise: Callable[[Array], tuple[Array, Array]],
        start: Array,
    ) -> None:
        self.cost_at, self.linearise = cost_at, linearise
        self.point, self.cost = start, cost_at(start)
        self.local: tuple[Array, Array] | None = None

    def sweep(self, blocks: Sequence[Array], relative_gain: float) -> bool:
        """Step in each block in turn until a sweep gains less than this share; whether one did."""
        dampings = [1e-6] * len(blocks)
        for _ in range(_MOST_SWEEPS):
            before = self.cost
            for b, block in enumerate(blocks):
                dampings[b] = self._step(block, dampings[b], 0.01 * relative_gain * self.cost)
            if self.cost >= (1 - relative_gain) * before:
                return self.local is None or bool(np.isfinite(self.local[1]).all())
        return False

    def _step(self, block: Array, damping: float, worthwhile: float) -> float:
        """Lower the cost by moving the coordinates in `block`, and return the next damping."""
        if self.local is None:
            errors, jacobian = self.linearise(self.point)
            self.local = jacobian @ errors, jacobian @ jacobian.T
        gradient, curvature = self.local[0][block], self.local[1][np.ix_(block, block)]
        unit = np.trace(curvature) / len(block) * np.eye(len(block))
        step = np.zeros_like(self.point)
        while 0 < unit[0, 0] < np.inf:
            step[block] = part = -np.linalg.solve(curvature + damping * unit, gradient)
            promised, before = -part @ (2 * gradient + curvature @ part), self.cost
            if not promised > worthwhile:
                break
            if self._take(step):
                # The Jacobian holds the ranks fixed, so it overstates the curvature along a move
                # that shuffles the residuals more than it shifts them. Such a step can go further.
                if before - self.cost > 1.3 * promised:
                    while self._take(step):
                        step *= 2
                return max(damping / 10, 1e-12)
            damping *= 10
        return damping

    def _take(self, step: Array) -> bool:
        """Take a step if it is short enough and lowers the cost."""
        if np.abs(step).max() > _LONGEST_STEP:
            return False
        point = self.point + step
        if not (cost := self.cost_at(point)) < self.cost:
            return False
        self.point, self.cost, self.local = point, cost, None
        return True
