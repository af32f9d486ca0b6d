"""The climb from the ground to a scenario's start, for a flight from sensors. It needs no ROS."""

from __future__ import annotations

import threading
from enum import Enum, auto

import numpy as np

from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.sim.ground import AIRBORNE
from rcoa_nmpc.sim.referee import GOAL_RADIUS, REST_SPEED
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path


class Phase(Enum):
    """The first state decides whether there is a climb."""

    WAITING = auto()
    CLIMBING = auto()
    DONE = auto()


class TakeOff:
    """No sensor sees the way straight up, so the scans and the target wait until the vehicle is there."""

    def __init__(self, loop: ControlLoop, scenario: Scenario) -> None:
        self._loop, self._lock = loop, threading.Lock()
        self._ground, self._height = resting_place(scenario, scenario.vehicle)[2], scenario.start.position[2]
        self._phase = Phase.WAITING
        self._target: tuple[Order | None, str] = None, ""
        loop.pending.scans.wanted = lambda: self._phase is Phase.DONE

    def aim(self, target: Order | None, frame: str) -> None:
        with self._lock:
            self._target = target, frame
            if self._phase is Phase.DONE:
                self._loop.set_target(target, frame)

    def watch(self, state: State) -> None:
        x, y, z = state.position
        with self._lock:
            if self._phase is Phase.WAITING and z < self._ground + AIRBORNE < self._height:
                self._phase = Phase.CLIMBING
                self._loop.set_target(Path(np.array([[x, y, self._height]])))
            there = abs(z - self._height) < GOAL_RADIUS and np.linalg.norm(state.velocity) < REST_SPEED
            if self._phase is Phase.WAITING or (self._phase is Phase.CLIMBING and there):
                self._phase = Phase.DONE
                self._loop.set_target(*self._target)
