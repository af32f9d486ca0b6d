"""Track a figure of eight on RotorPy's Hummingbird, beside RotorPy's own geometric controller.

It needs `pip install rotorpy`. Both fly the same trajectory at the same rate, with the aerodynamics on.
"""

import argparse
from collections.abc import Callable

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy_gap import RATE, at_rest, hummingbird, to_state

from rcoa_nmpc import Controller, ControllerSettings
from rcoa_nmpc.studies.campaigns.pilots import FigureOfEight

CENTER = np.array([0.0, 0.0, 2.0])


def rms_error(eight: FigureOfEight, thrusts: Callable[[float, dict], np.ndarray]) -> float:
    """Of the true position, between the ramps. `thrusts` answers a time and RotorPy's state."""
    sim, times = at_rest(CENTER), np.arange(0.0, eight.duration - eight.ramp, 1 / RATE)
    plant, positions = Multirotor(quad_params, sim, "cmd_motor_thrusts", aero=True), []
    for time in times:
        positions.append(sim["x"])
        sim = plant.step(sim, {"cmd_motor_thrusts": thrusts(time, sim)}, 1 / RATE)
    return eight.rms_error(times, np.array(positions))


def nmpc_error(eight: FigureOfEight) -> float:
    """With this package's controller, at its default settings."""
    with Controller(hummingbird(), ControllerSettings(rate=RATE)) as controller:
        controller.set_trajectory(eight.trajectory())
        return rms_error(eight, lambda time, sim: controller.step(to_state(time, sim)).thrusts)


def geometric_error(eight: FigureOfEight) -> float:
    """With RotorPy's, at the gains that it ships for this vehicle."""
    controller = SE3Control(quad_params)

    def thrusts(time: float, sim: dict) -> np.ndarray:
        flat = dict(zip(("x", "x_dot", "x_ddot"), eight.at(np.array([time]))[:, 0], strict=True))
        return controller.update(time, sim, flat | {"yaw": 0.0, "yaw_dot": 0.0})["cmd_motor_thrusts"]

    return rms_error(eight, thrusts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=10.0, help="the peak speed, in m/s")
    parser.add_argument("--acceleration", type=float, default=19.62, help="the peak acceleration, in m/s²")
    options = parser.parse_args()
    figure = FigureOfEight(options.speed, CENTER, acceleration=options.acceleration)
    print(f"RotorPy's geometric controller: {geometric_error(figure):.3f} m RMS")
    print(f"rcoa_nmpc: {nmpc_error(figure):.3f} m RMS")
