"""One instance of the problem: its shape, its run-time parameters and the current iterate."""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.allocation import Allocation, allocation
from rcoa_nmpc.model.dynamics import DISTURBANCE, RotorSet, model_parameters
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp import weights
from rcoa_nmpc.ocp.horizon import Horizon
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.regulator import hover_regulator
from rcoa_nmpc.ocp.slots import EMPTY_FACE, FACE, NODE_TIMING, SLOT_COUNT, SLOTS
from rcoa_nmpc.world.settings import ControllerSettings

#: A hard constraint is a soft one with this many times the penalty.
HARD = 1e3


class ProblemData:
    """Arrays that are filled in place, since compiled code holds their addresses.

    The first node has no constraints, so `slots` and `timing` begin at the second.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        horizon: Horizon,
        settings: ControllerSettings | None = None,
        slot_count: int = SLOT_COUNT,
    ) -> None:
        self._settings = settings = settings or ControllerSettings()
        self.vehicle, self.horizon, self.avoidance = vehicle, horizon, settings.avoidance
        count = len(horizon)
        self.rotors = rotors = RotorSet.of(vehicle)
        self.lost_rotors: tuple[int, ...] = ()
        self.model = model_parameters(vehicle)
        self.hull = np.array(hull_vertices(vehicle))
        self.cost_to_go_root = hover_regulator(vehicle, settings).cost_to_go_root.copy()
        self.weight_sets = weights.weight_sets(settings)
        self.steps = np.array(horizon.steps)
        self.face_penalty = np.array(weights.FACE_PENALTY) * (HARD if self.avoidance == "ellipsoid" else 1.0)
        self.thrust_range = np.array([vehicle.thrust_min, vehicle.thrust_max])
        self.limit_penalty = np.array(weights.LIMIT_PENALTY)

        sizes = [rotors.state_size, DISTURBANCE.size, (count + 1) * rotors.state_size, count * rotors.number]
        self._parts = list(map(slice, accumulate([0, *sizes]), accumulate(sizes)))
        self.motion = np.zeros(sum(sizes))  #: the next four in one piece, which is quick to copy
        self.start, self.disturbance, self.states, self.commands = self.parts_of(self.motion)
        self.targets = np.zeros((count + 1, TARGET.size))
        self.goals = self.targets[:, : rotors.state_size]  #: the targets' states
        self.slots = np.zeros((count, slot_count, SLOTS[self.avoidance].size))
        self.slots[..., : FACE.size] = EMPTY_FACE
        self.timing_from_start = np.zeros((count + 1, NODE_TIMING.size))
        self.timing = self.timing_from_start[1:]
        self.timing[:, NODE_TIMING.span.start] = np.maximum(self.steps, np.append(self.steps[1:], 0.0))

    def parts_of(self, motion: Array) -> tuple[Array, Array, Array, Array]:
        """The start, the disturbance, and the iterate's states and commands."""
        start, disturbance, states, commands = map(motion.__getitem__, self._parts)
        return start, disturbance, states.reshape(-1, len(start)), commands.reshape(-1, self.rotors.number)

    def fly_without(self, lost_rotors: tuple[int, ...]) -> None:
        """Pose the problem for the other rotors, which must be able to fly the vehicle."""
        if lost_rotors != self.lost_rotors:
            vehicle, settings, self.lost_rotors = self.vehicle, self._settings, lost_rotors
            self.model[...] = model_parameters(vehicle, lost_rotors)
            self.cost_to_go_root[...] = hover_regulator(vehicle, settings, lost_rotors).cost_to_go_root
            self.weight_sets[...] = weights.weight_sets(settings, self.allocation.holds_heading)

    @property
    def allocation(self) -> Allocation:
        """Of the rotors that work."""
        return allocation(self.vehicle, self.lost_rotors)

    def snapshot(self) -> dict[str, Array]:
        """A copy of all that changes from tick to tick."""
        names = ("start", "disturbance", "targets", "slots", "timing", "states", "commands")
        return {name: getattr(self, name).copy() for name in names}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """The inverse of `snapshot`."""
        for name, values in snapshot.items():
            getattr(self, name)[...] = values
