"""The true vehicle: its state, its rotors' limits and failures, and a record of how it moved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import QUATERNION, State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.motion import END, FIRST_SLOPE, LAST_SLOPE, THRUSTS, Motion
from rcoa_nmpc.world.plant_settings import PlantSettings

SAMPLE_STEP = 0.001  #: s, the most between two samples
LONGEST_STEP = 0.01  #: s; a cubic follows the motion to well under a micrometre for this long


class Plant:
    """A vehicle that moves by `Motion`. The command and the wind are constant during one `advance`."""

    def __init__(self, vehicle: Vehicle, settings: PlantSettings, start: State) -> None:
        self._motion = Motion(vehicle, settings)
        self._limits = (vehicle.thrust_min, vehicle.thrust_max)
        self._failing, self._left_of_it = settings.failing_rotor(vehicle), settings.fail_rotor_to
        #: s; infinite if no rotor is yet to fail
        self.next_failure = math.inf if self._failing is None else settings.fail_rotor_at

        self.time = 0.0
        self.body: list[float] = start.as_vector().tolist()  #: laid out as `State.as_vector`
        self.thrusts: list[float] = vehicle.hover_thrusts.tolist()  #: N, actual
        self._command = self.thrusts
        self._steps: list[tuple[float, ...]] = []

    @property
    def has_drag(self) -> bool:
        """Whether wind can move it."""
        return any(self._motion.drag)

    def command(self, thrusts: Sequence[float]) -> None:
        """Ask the rotors for these thrusts from now on. They saturate."""
        least, most = self._limits
        self._command = [min(max(thrust, least), most) for thrust in thrusts]
        if self.next_failure == math.inf:
            self._weaken()

    def fail(self) -> None:
        """The failing rotor runs down from now on, with its lag."""
        self.next_failure = math.inf
        self._command = list(self._command)
        self._weaken()

    def _weaken(self) -> None:
        if self._failing is not None:
            self._command[self._failing] *= self._left_of_it

    def advance(self, until: float, wind: Sequence[float]) -> None:
        """Move on to time `until`, which is at most `LONGEST_STEP` away."""
        length = until - self.time
        result = self._motion.step(length, self.body, self.thrusts, self._command, wind)
        self._steps.append((self.time, length, *self.body, *self.thrusts, *self._command, *result))
        self.time, self.body, self.thrusts = until, result[END], result[THRUSTS]

    def place(self, body: list[float]) -> None:
        """Put the rigid body in this state, as a contact does."""
        self.body = body

    def take_samples(self) -> tuple[Array, Array]:
        """The times and full states since the last call, at most `SAMPLE_STEP` apart.

        They come from the cubic that matches the state and its derivative at both ends of each step.
        """
        body, rotors = len(self.body), len(self.thrusts)
        if not self._steps:
            return np.empty(0), np.empty((0, body + rotors))
        steps, self._steps = np.array(self._steps), []
        counts = np.ceil(np.maximum(steps[:, 1] / SAMPLE_STEP - 1e-6, 1)).astype(int)
        share = (np.arange(counts.sum()) + 1 - (counts.cumsum() - counts).repeat(counts)) / counts.repeat(
            counts
        )
        # A column for each sample, which holds its step.
        columns = steps.T.repeat(counts, axis=1)
        (start, length), first, thrusts, command, result = np.split(
            columns, list(accumulate([2, body, rotors, rotors]))
        )
        elapsed, rest = share * length, 1 - share
        bend = elapsed * rest * rest * result[FIRST_SLOPE] - elapsed * share * rest * result[LAST_SLOPE]
        bodies = first + share * share * (1 + 2 * rest) * (result[END] - first) + bend
        bodies[QUATERNION] /= np.sqrt((bodies[QUATERNION] ** 2).sum(axis=0))
        left = np.exp(-elapsed / self._motion.lag) if self._motion.lag else 0.0
        return start + elapsed, np.concatenate([bodies, command + left * (thrusts - command)]).T.copy()
