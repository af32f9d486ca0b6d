"""A quadrotor's physical numbers, and the mixer that follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import Array, check_declared, setting, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import GRAVITY, ROTOR_COUNT

Triple = tuple[float, float, float]

SPINS = ("cw", "ccw")
MAX_ARM_LENGTH = 10.0  # m
MAX_HULL_VERTICES = 256


def _triple(name: str, value: Triple) -> Triple:
    x, y, z = vector(name, value).tolist()
    return x, y, z


@dataclass(frozen=True)
class Rotor:
    """One rotor. It pushes along the body's up axis."""

    name: str
    position: Triple  #: m, hub in the body frame, from the centre of mass
    spin: str  #: "cw" or "ccw", seen from above

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", _triple("position", self.position))
        if np.linalg.norm(self.position) > MAX_ARM_LENGTH:
            raise InputError(f"position must be in metres, within {MAX_ARM_LENGTH:g}, not {self.position}")
        if self.spin not in SPINS:
            raise InputError(f"spin must be {' or '.join(SPINS)}, not {self.spin!r}")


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
    allocator_aspect: float = setting(
        0.0, "", "The frame's width over its length in PX4's allocator; 0 if as the rotors are.", 0.0, 10.0
    )

    def __post_init__(self) -> None:
        check_declared(self)
        self._check_rotors()
        self._check_steering()
        self._check_hover()
        self._check_hull()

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

    @property
    def reach(self) -> float:
        """The radius of a ball about the centre of mass that holds the rotors, arms and body, in metres."""
        hubs = np.abs([rotor.position for rotor in self.rotors])
        rims = np.hypot(np.hypot(*hubs.T[:2]) + self.rotor_radius, hubs[:, 2] + self.rotor_thickness / 2)
        arms = np.linalg.norm(hubs, axis=1) + self.arm_radius
        body = np.linalg.norm(np.abs(self.body_center) + np.array(self.body_size) / 2)
        return float(max(rims.max(), arms.max(), body))

    def _check_rotors(self) -> None:
        object.__setattr__(self, "rotors", tuple(self.rotors))
        if len(self.rotors) != ROTOR_COUNT:
            raise InputError(f"rotors must list exactly {ROTOR_COUNT} rotors, not {len(self.rotors)}")
        names = [rotor.name for rotor in self.rotors]
        if len(set(names)) < ROTOR_COUNT or not all(names):
            raise InputError(f"rotors must each have a name of their own, not {names}")
        order = vector("motor_order", self.motor_order, ROTOR_COUNT).tolist()
        if sorted(order) != list(range(ROTOR_COUNT)):
            listed = ", ".join(f"{index:g}" for index in order)
            raise InputError(f"motor_order must hold each of 0, 1, 2 and 3 once, not [{listed}]")
        object.__setattr__(self, "motor_order", tuple(int(index) for index in order))

    def _check_steering(self) -> None:
        # Each row is scaled to unit length, so that the rank does not depend on the vehicle's size.
        rows = self.mixer / np.maximum(np.linalg.norm(self.mixer, axis=1, keepdims=True), 1e-9)
        if np.linalg.matrix_rank(rows[:3], tol=1e-3) < 3:
            raise InputError("rotors cannot steer roll and pitch: seen from above, they lie on one line")
        if self.torque_per_thrust < 1e-6:
            raise InputError("torque_per_thrust is 0, so the rotors cannot steer yaw")
        if np.linalg.matrix_rank(rows, tol=1e-3) < ROTOR_COUNT:
            raise InputError("rotors cannot steer yaw on its own: neighbours must spin in opposite ways")

    def _check_hover(self) -> None:
        if self.thrust_min >= self.thrust_max:
            raise InputError(f"thrust_min {self.thrust_min:g} must be below thrust_max {self.thrust_max:g}")
        for rotor, thrust in zip(self.rotors, self.hover_thrusts, strict=True):
            need = f"the vehicle cannot hover: at a mass of {self.mass:g} kg, rotor {rotor.name!r} must give"
            if thrust <= 0:
                raise InputError(
                    f"rotors do not balance, so {need} {thrust:.3g} N; check positions and spins"
                )
            if thrust >= self.thrust_max:
                raise InputError(f"thrust_max is {self.thrust_max:g} N, so {need} {thrust:.3g} N")
            if thrust <= self.thrust_min:
                raise InputError(f"thrust_min is {self.thrust_min:g} N, so {need} {thrust:.3g} N")

    def _check_hull(self) -> None:
        if not hasattr(self.hull, "__len__") or len(self.hull) > MAX_HULL_VERTICES:
            raise InputError(f"hull must be a list of at most {MAX_HULL_VERTICES} points")
        hull = tuple(_triple(f"hull[{i}]", vertex) for i, vertex in enumerate(self.hull))
        object.__setattr__(self, "hull", hull)
        if not hull:
            return
        farthest = np.linalg.norm(hull, axis=1).max()
        if farthest > 10 * self.reach:
            raise InputError(
                f"hull must be in metres: it reaches {farthest:.3g}, the vehicle {self.reach:.3g}"
            )
        if max(np.min(hull, axis=0).max(), -np.max(hull, axis=0).min()) > self.hull_rounding:
            raise InputError("hull must lie round the centre of mass, which is the body frame's origin")
