"""A quadrotor's physical numbers, and the mixer that follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array, check_declared, setting
from rcoa_nmpc.model.state import GRAVITY

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Rotor:
    """One rotor. It pushes along the body's up axis."""

    name: str
    position: Triple  #: m, hub in the body frame, from the centre of mass
    spin: str  #: "cw" or "ccw", seen from above


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """Everything the controller knows of a vehicle. Hashable, so that results can be cached on it."""

    name: str = "custom"
    rotors: tuple[Rotor, ...]  #: four; commands come in this order
    mass: float = setting(1.0, "kg", "Take-off mass.", 1e-3, 1e3)
    inertia: Triple = setting((0.01, 0.01, 0.02), "kg·m²", "Moments about the body axes.", 1e-9, 1e4)
    thrust_min: float = setting(0.0, "N", "Least thrust of one rotor in flight.", 0.0, 1e4)
    thrust_max: float = setting(5.0, "N", "Most thrust of one rotor.", 1e-4, 1e4)
    torque_per_thrust: float = setting(0.016, "m", "A rotor's yaw torque over its thrust.", 0.0, 10.0)
    motor_lag: float = setting(0.0, "s", "Time constant of a rotor's thrust.", 0.0, 1.0)
    drag: Triple = setting((0.0, 0.0, 0.0), "N·s/m", "Force per airspeed along each body axis.", 0.0, 1e3)
    max_body_rates: Triple = setting((12.0, 12.0, 6.0), "rad/s", "Limit about each body axis.", 0.1, 100.0)
    max_speed: float = setting(30.0, "m/s", "Limit on the speed over the ground.", 0.1, 100.0)
    rotor_radius: float = setting(0.05, "m", "Radius of a rotor's disc.", 1e-3, 5.0)
    rotor_thickness: float = setting(0.01, "m", "Height of a rotor's disc.", 1e-4, 1.0)
    arm_radius: float = setting(0.005, "m", "Radius of the arms, from the centre to each hub.", 1e-4, 1.0)
    body_size: Triple = setting((0.1, 0.1, 0.04), "m", "Full lengths of the body's box.", 1e-4, 10.0)
    body_center: Triple = setting((0.0, 0.0, 0.0), "m", "Centre of the body's box.", -5.0, 5.0)
    #: m, body frame: the vertices that the controller keeps clear. Empty: derived from the shape above.
    hull: tuple[Triple, ...] = ()
    hull_rounding: float = setting(0.0, "m", "Radius of a ball round each vertex of the hull.", 0.0, 5.0)
    # How an autopilot or simulator is told a thrust.
    motor_order: tuple[int, ...] = (0, 1, 2, 3)  #: for each rotor, the index of its output
    thrust_curve: float = setting(0.0, "", "Share of the thrust that is quadratic in the command.", 0.0, 1.0)
    motor_constant: float = setting(0.0, "N·s²", "Thrust over squared rotor speed; 0 if unknown.", 0.0, 1.0)

    def __post_init__(self) -> None:
        check_declared(self)

    @property
    def mixer(self) -> Array:
        """The matrix from rotor thrusts to total thrust and the three body torques."""
        x, y, _ = np.array([rotor.position for rotor in self.rotors]).T
        reaction = np.array([1.0 if rotor.spin == "cw" else -1.0 for rotor in self.rotors])
        return np.array([np.ones_like(x), y, -x, self.torque_per_thrust * reaction])

    @property
    def hover_thrusts(self) -> Array:
        """Each rotor's thrust in a still hover, in newtons."""
        return np.linalg.solve(self.mixer, [self.mass * GRAVITY, 0.0, 0.0, 0.0]).astype(float)
