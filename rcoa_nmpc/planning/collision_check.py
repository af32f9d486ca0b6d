"""Judge a trajectory by geometry alone: the hull, swept along it, against every box that is near.

Avoidance is soft, and the slots hold only some boxes, so a solver's success proves nothing.
"""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSE, POSITION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.planning.space import HullSweep, Space
from rcoa_nmpc.solvers.calls import product
from rcoa_nmpc.solvers.chain import chain

#: No clearance beyond this many metres is measured.
NEAR = 1.0


class CollisionCheck:
    """Checks the first `span` seconds of what `states` holds at the time, in `sweeps` straight pieces."""

    def __init__(self, vehicle: Vehicle, horizon: Horizon, states: Array, span: float, sweeps: int) -> None:
        times = np.linspace(0.0, min(span, horizon.duration), sweeps + 1)
        poses = np.column_stack([np.zeros((len(times), POSE.stop)), times])
        linear, bend = _hermite_weights(horizon, times)
        self.states, self.sweep = states, HullSweep(vehicle, poses)
        #: The horizon begins at the sweep's `clock`, and the results are in its cells.
        self.call = chain(
            product(poses[:, POSE], linear, states[:, POSE]),
            product(poses[:, POSITION], bend, states[:, VELOCITY], add=True),
            self.sweep.call,
        )
        self.look_at(Space())

    def look_at(self, space: Space, limit: float = NEAR) -> None:
        """From now on."""
        self._limit = limit
        self.sweep.look_at(space, len(self.sweep.poses), limit)

    @property
    def clearance(self) -> float:
        """At the last call; infinite with nothing within the limit."""
        clearance = self.sweep.clearance.item()
        return clearance if clearance < self._limit else math.inf

    def measure(self, space: Space, clock: float = 0.0, limit: float = NEAR) -> tuple[float, float]:
        """The clearance and the shortfall, as `HullSweep` has them. The horizon begins at `clock`."""
        self.look_at(space, limit)
        self.sweep.clock[0] = clock
        self.call()
        return self.clearance, self.sweep.shortfall.item()


def _hermite_weights(horizon: Horizon, times: Array) -> tuple[Array, Array]:
    """Linear interpolation of the nodes, and the weights on their velocities that bend the line."""
    linear = horizon.state_weights(times)
    step = np.minimum(np.searchsorted(horizon.times, times, side="right") - 1, len(horizon) - 1)
    rows, bend = np.arange(len(times)), np.zeros_like(linear)
    size = linear[rows, step] * linear[rows, step + 1] * np.array(horizon.steps)[step] / 2
    bend[rows, step], bend[rows, step + 1] = size, -size
    return linear, bend
