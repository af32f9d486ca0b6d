"""The control loop of a node round the plant, without ROS."""

from functools import cache

import numpy as np
import odometry_sources as sources
import pytest
from flight_link import FlightLink

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.controller.tracking import Sighting
from rcoa_nmpc.ros.controller.twist import TwistOptions, TwistReader
from rcoa_nmpc.ros.controller.watchdog import PATIENCE
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.sim.flight import Flight


class Bench(FlightLink):
    """Flies 6 m round a pillar in step with the plant.

    `source` makes the twist, and a state comes `every` so many steps. The pillar and the goal
    are given in `frame`.
    """

    def __init__(
        self,
        source,
        heading=0,
        vehicle="paper",
        plant="",
        every=1,
        turn=0,
        realtime=False,
        frame="",
        each_state=None,
        **options,
    ):
        scenario = parse_scenario(
            f"vehicle: {vehicle}\nplant: {{{plant}}}\nduration: 8\n"
            f"start: {{position: [0, 0, 2], rpy_deg: [0, 0, {heading}]}}\n"
            f"path: {{waypoints: [[6, 0, 2]], heading_deg: {heading + turn}}}\n"
            "obstacles: [{center: [3, 0.1, 2], size: [0.4, 0.4, 6]}]"
        )
        self.flight, events = Flight(scenario), Events(clock=lambda: 0.0)
        reader = TwistReader(scenario.vehicle, 0.0, TwistOptions(**options), events)
        with Controller(scenario.vehicle) as controller:
            loop = ControlLoop(controller, 100.0, ControllerOptions(realtime=realtime), self, events)
            loop.on_command = reader.note
            loop.pending.see([Sighting((0,), scenario.obstacles[0], frame=frame)], 0.0, detections=False)
            loop.set_target(scenario.path, frame)
            while self.flight.outcome is None:
                if state := self.flight.sense():
                    if each_state is not None:
                        each_state(loop, state.time)
                    loop.fly(reader.read(state, *source(state)), "odom")
                for step in range(1, every + 1):
                    self.flight.advance(0.01)
                    if realtime and PATIENCE < step < every:
                        loop._commander.relieve()  # as the watchdog would, on the flight's clock
        self.result, self.events = self.flight.result(), {e.key: e.text for e in events.take_current()}
        self.tilt = np.degrees(self.result.trace.tilts.max())

    def assert_it_got_there(self, extra_tilt=10):
        assert self.result.trace.positions[-1] == pytest.approx([6, 0, 2], abs=0.15)
        assert self.result.min_clearance > 0.1
        assert self.tilt < proper_tilt() + extra_tilt


@cache
def proper_tilt():
    """The greatest tilt on odometry that is as it should be, in degrees."""
    return Bench(sources.proper).tilt
