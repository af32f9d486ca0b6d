"""A flight whose every value is known in closed form, so that reports can be checked without a controller.

The vehicle flies east at 4 m/s for a second. Halfway it is rolled by 60° and passes a post.
"""

import dataclasses

import numpy as np

from rcoa_nmpc.control.command import Mode, Prediction
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import State
from rcoa_nmpc.report import sources
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult, Tick
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.path import Path

POST = Box([2, 0.5, 2], [0.4, 0.4, 4], name="post")
THRUSTS = np.array([1.0, 2.0, 3.0, 4.0])


def states_at(times, origin=(0, 0, 0)):
    roll, roll_rate = np.pi / 3 * np.sin(np.pi * times), np.pi**2 / 3 * np.cos(np.pi * times)
    states = np.zeros((len(times), 17))
    states[:, :3] = np.outer(times, [4, 0, 0]) + np.add(origin, [0, 0, 2])
    states[:, 3], states[:, 4] = np.cos(roll / 2), np.sin(roll / 2)
    states[:, 7], states[:, 10], states[:, 13:] = 4, roll_rate, THRUSTS
    return states


def flight(boxes=(POST,), origin=(0, 0, 0), **changes):
    times = np.linspace(0, 1, 201)
    trace = Trace(times, states_at(times, origin), np.where(times <= 0.8, "avoid", "hover"))
    scenario = Scenario(
        name="past a post",
        vehicle=load_vehicle("paper"),
        start=State.from_vector(0.0, trace.states[0]),
        path=Path(trace.positions[[0, -1]]),
        duration=1.0,
        obstacles=[dataclasses.replace(box, center=box.center + origin) for box in boxes],
    )
    scenario = dataclasses.replace(scenario, **changes)
    closest = Clearance(scenario.vehicle, scenario.obstacles).closest(
        times, trace.positions, trace.quaternions
    )
    ticks = [
        Tick(time=time, seconds=1e-3 * (1 + time), mode=Mode.AVOID, fault="", thrusts=THRUSTS + 1)
        for time in times[:-1:2].tolist()
    ]
    predictions = []
    for time in times[:-1:10]:
        ahead = time + np.linspace(0, 0.3, 7)
        states = states_at(ahead, origin)
        predictions.append(Prediction(ahead, *np.hsplit(states[:, :13], [3, 7, 10]), states[:-1, 13:]))
    return FlightResult(scenario, 0, Outcome.ARRIVED, closest, trace, tuple(ticks), tuple(predictions))


def record(*args, **changes):
    return sources.record_of_flight(flight(*args, **changes))
