"""Fly RotorPy's Hummingbird, with its aerodynamics on, through a gap that is narrower than the vehicle.

It needs `pip install rotorpy`. Any other simulator or vehicle is connected in the same way: describe the
vehicle, hand over the boxes and a path, and call `step` with each new state.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from rcoa_nmpc import Box, Controller, ControllerSettings, Path, Rotor, State, Vehicle

RATE = 100  # Hz, of the controller
SUBSTEPS = 10  # of the simulator in each tick
DURATION = 4.5  # s
SPEED = 5.0  # m/s
START, GOAL = [-7.0, 0.0, 2.0], [6.0, 0.0, 2.0]
GAP = 0.36  # m; the vehicle is 0.44 m wide when level
WALLS = [
    Box(center=[0, GAP / 2 + 2, 2], size=[0.1, 4, 8], faces="-y"),
    Box(center=[0, -GAP / 2 - 2, 2], size=[0.1, 4, 8], faces="+y"),
]
HOVER_SPEED = math.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])  # rad/s, of each rotor


def hummingbird() -> Vehicle:
    """The vehicle from RotorPy's own numbers."""
    p = quad_params
    # RotorPy gives the sign of a rotor's torque on the body, which is opposite to its spin.
    spins = ["cw" if direction > 0 else "ccw" for direction in p["rotor_directions"]]
    # The controller's drag is linear. It estimates what is left, such as RotorPy's translational lift.
    rotor_drag = 4 * HOVER_SPEED * np.array([p["k_d"], p["k_d"], p["k_z"]])
    frame_drag = SPEED * np.array([p["c_Dx"], p["c_Dy"], p["c_Dz"]])
    return Vehicle(
        name="RotorPy Hummingbird",
        mass=p["mass"],
        inertia=(p["Ixx"], p["Iyy"], p["Izz"]),
        rotors=tuple(map(Rotor, p["rotor_pos"].keys(), p["rotor_pos"].values(), spins)),
        thrust_max=p["k_eta"] * p["rotor_speed_max"] ** 2,
        torque_per_thrust=p["k_m"] / p["k_eta"],
        motor_lag=p["tau_m"],
        drag=tuple(rotor_drag + frame_drag),
        rotor_radius=p["rotor_radius"],
        body_size=(0.1, 0.1, 0.08),  # a guess: RotorPy's vehicle has no body
    )


def to_state(time: float, sim: dict) -> State:
    """RotorPy's frames are ours, but its quaternion is x, y, z, w."""
    return State(time, sim["x"], sim["v"], np.roll(sim["q"], 1), sim["w"])


def at_rest(position: ArrayLike) -> dict:
    """RotorPy's state in a hover."""
    return {
        "x": np.array(position),
        "v": np.zeros(3),
        "q": np.array([0.0, 0.0, 0.0, 1.0]),
        "w": np.zeros(3),
        "wind": np.zeros(3),
        "rotor_speeds": np.full(4, HOVER_SPEED),
    }


def fly() -> list[State]:
    """The true state at every step of the simulator."""
    sim = at_rest(START)
    states, interval = [to_state(0.0, sim)], 1 / (RATE * SUBSTEPS)
    integrator = {"first_step": interval}  # its own first guess is far shorter than it needs
    plant = Multirotor(quad_params, sim, "cmd_motor_thrusts", aero=True, integrator_kwargs=integrator)
    with Controller(hummingbird(), ControllerSettings(rate=RATE)) as controller:
        controller.set_obstacles(WALLS)
        controller.set_path(Path(np.array([START, GOAL]), speed=SPEED))
        controller.prepare(states[-1])
        for _ in range(round(DURATION * RATE)):
            command = controller.step(states[-1])
            for _ in range(SUBSTEPS):
                sim = plant.step(sim, {"cmd_motor_thrusts": command.thrusts}, interval)
                states.append(to_state(len(states) * interval, sim))
    return states


if __name__ == "__main__":
    flown = fly()
    w, x, y, z = min(flown, key=lambda state: abs(state.position[0])).quaternion
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    print(f"roll in the gap: {abs(math.degrees(roll)):.0f} degrees")
    print(f"distance from the goal: {math.dist(flown[-1].position, GOAL):.3f} m")
