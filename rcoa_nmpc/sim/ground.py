"""The surface that a vehicle stands on before it takes off."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.frames import rotation_body_to_world, tilt_of
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.sim.referee import REST_SPEED
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.timed_box import lifetime

TOUCHING = 1e-3  #: m
AIRBORNE = 0.1  #: m of gap at which the take-off is over
TOPPLED = math.radians(30.0)
_OUT_OF_THE_WAY = np.array([0.0, 0.0, 1e4])


class Ground:
    """The floor of the bounds or the top of a box, at `height`. It is rigid, and nothing slides on it."""

    def __init__(self, scenario: Scenario, height: float) -> None:
        self._scenario, self._height = scenario, height
        self._airframe = Airframe(scenario.vehicle)
        #: The last state that it bore, laid out as `State.as_vector`. At first, the start.
        self.resting: list[float] = scenario.start.as_vector().tolist()

    @classmethod
    def under_start(cls, scenario: Scenario) -> Ground | None:
        """The highest surface between the underside and the centre of a vehicle that starts at rest."""
        start = scenario.start
        tops = [_top(box) for box in scenario.obstacles if _is_under(box, scenario)]
        floors = [float(scenario.bounds.min[2])] if scenario.bounds else []
        heights = [height for height in tops + floors if height <= start.position[2] + TOUCHING]
        if not heights or math.hypot(*start.velocity) > REST_SPEED or tilt_of(start.quaternion) > TOPPLED:
            return None
        ground = cls(scenario, max(heights))
        if ground._gap(ground.resting) > TOUCHING:
            return None
        ground.bear(ground.resting)
        return ground

    @property
    def other_obstacles(self) -> tuple[list[Box], Bounds | None]:
        """The scenario's boxes, each in its place in the list, and its bounds, without this surface."""
        scenario, bounds = self._scenario, self._scenario.bounds
        boxes = [
            dataclasses.replace(box, center=box.center - _OUT_OF_THE_WAY)
            if _is_under(box, scenario) and _top(box) <= self._height + TOUCHING
            else box
            for box in scenario.obstacles
        ]
        return boxes, bounds and Bounds(bounds.min - _OUT_OF_THE_WAY, bounds.max)

    def is_left(self, body: list[float]) -> bool:
        """Whether the vehicle has risen, or has toppled or skidded off, which is no take-off."""
        aside = math.dist(body[:2], self._scenario.start.position[:2])
        return (
            self._gap(body) > AIRBORNE
            or aside > self._scenario.vehicle.reach
            or tilt_of(body[QUATERNION]) > TOPPLED
        )

    def bear(self, body: list[float]) -> list[float]:
        """The state, kept out of the ground. A vehicle that sinks onto it stops dead."""
        borne = np.array(body)
        if self._gap(body) < 0 and body[VELOCITY][2] <= 0:
            borne[:2], borne[QUATERNION] = self.resting[:2], self.resting[QUATERNION]
            borne[VELOCITY] = borne[BODY_RATES] = 0.0
        borne[2] -= min(self._gap(borne.tolist()), 0.0)
        self.resting = borne.tolist()
        return self.resting

    def _gap(self, body: list[float]) -> float:
        down_body = -rotation_body_to_world(body[QUATERNION])[2]
        return body[POSITION][2] - float(self._airframe.reach_along(down_body)) - self._height


def _top(box: Box) -> float:
    return float(box.center[2] + np.abs(box.rotation[2]) @ box.size / 2)


def _is_under(box: Box, scenario: Scenario) -> bool:
    """Whether it is a lasting, still and level box, and the start is above or below some of it."""
    vertical = np.abs(box.rotation[2]) > 1 - 1e-9
    if not vertical.any() or box.velocity.any() or lifetime(box) != (0.0, math.inf):
        return False
    within = np.abs((scenario.start.position - box.center) @ box.rotation) <= box.size / 2
    return bool((within | vertical).all())
