"""What a stick and a trajectory have in common: they lay the route themselves, and time it."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.router import Router
from rcoa_nmpc.planning.speed_profile import Reference
from rcoa_nmpc.planning.time_scaling import Run, TimeScaling
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import norms

#: Within this many metres and m/s of its last reference, the vehicle counts as following it.
FOLLOWING = (0.3, 1.5)


class Guide(ABC):
    """Takes the place of the path for as long as orders of one kind keep coming."""

    def __init__(self, limits: VehicleLimits, mission: Mission, router: Router, world: WorldModel) -> None:
        self._limits, self._mission, self._router, self._world = limits, mission, router, world
        self._runs: list[Run] = []
        self._run: Run | None = None
        self.scaling: TimeScaling | None = None  #: None while the route is flown as any other is
        self.blocked = self.slowed = ""
        self.is_finished = False  #: whether nothing more will come of the order

    @abstractmethod
    def update(self, request: Request, restarted: bool, budget: Budget) -> None:
        """Bring the mission, the world's spaces and the route up to date."""

    @abstractmethod
    def headings(self, run: Run) -> Array:
        """For each row."""

    def reference(self, end: float, share: float, count: int, provisional: bool) -> Reference:
        """See `TimeScaling.run`."""
        assert self.scaling is not None
        self._runs.append(self.scaling.run(end, share, count, provisional))
        return self._runs[-1].reference

    def choose(self, reference: Reference) -> Run:
        """Note which of its references is to be flown. It may since have been moved aside."""
        self._run = next(run for run in self._runs if run.reference.distances is reference.distances)
        self._runs.clear()
        return self._run

    @staticmethod
    def _follows(state: Array, position: Array, velocity: Array) -> bool:
        errors = norms(np.array([state[POSITION] - position, state[VELOCITY] - velocity]))
        return bool((errors < FOLLOWING).all())
