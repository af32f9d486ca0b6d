"""A multirotor's physical numbers, and the mixer that follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.declare import Array, check_declared, setting, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.balance import STEERING_ROOM, balanced_thrusts, is_independent
from rcoa_nmpc.model.state import GRAVITY, MAX_ROTORS, MIN_ROTORS

Triple = tuple[float, float, float]

UPRIGHT = (0.0, 0.0, 1.0)
SPINS = ("cw", "ccw")
MAX_ARM_LENGTH = 10.0  # m
MAX_HULL_VERTICES = 256
MAX_RATE_LAG = 2.0  # s


def _triple(name: str, value: ArrayLike) -> Triple:
    x, y, z = vector(name, value).tolist()
    return x, y, z


@dataclass(frozen=True)
class Rotor:
    """One rotor."""

    name: str
    position: Triple  #: m, hub in the body frame, from the centre of mass
    spin: str  #: "cw" or "ccw", seen from above
    axis: Triple = UPRIGHT  #: the direction of its thrust in the body frame; kept at length 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", _triple("position", self.position))
        if np.linalg.norm(self.position) > MAX_ARM_LENGTH:
            raise InputError(f"position must be in metres, within {MAX_ARM_LENGTH:g}, not {self.position}")
        if self.spin not in SPINS:
            raise InputError(f"spin must be {' or '.join(SPINS)}, not {self.spin!r}")
        axis = _triple("axis", self.axis)
        length = math.hypot(*axis)
        if axis[2] <= 1e-3 * length or length < 1e-6:
            raise InputError(f"axis must point upwards, with z above 0 in a body whose z is up, not {axis}")
        if abs(length - 1) > 1e-12:
            axis = _triple("axis", np.divide(axis, length))
        object.__setattr__(self, "axis", axis)


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """Everything the controller knows of a vehicle. Hashable, so that results can be cached on it."""

    name: str = "custom"
    rotors: tuple[Rotor, ...]  #: four to twelve; commands come in this order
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
    #: For each rotor, the index of its output. Any that counts up from 0 stands for the rotors' own order.
    motor_order: tuple[int, ...] = (0, 1, 2, 3)
    thrust_curve: float = setting(0.0, "", "Share of the thrust that is quadratic in the command.", 0.0, 1.0)
    motor_constant: float = setting(0.0, "N·s²", "Thrust over squared rotor speed; 0 if unknown.", 0.0, 1.0)
    allocator_aspect: float = setting(
        0.0, "", "The frame's width over its length in PX4's allocator; 0 if as the rotors are.", 0.0, 10.0
    )
    rate_lag: Triple = setting(
        (0.0, 0.0, 0.0),
        "s",
        "How far an autopilot's body rates trail their setpoints; 0 if unknown.",
        0.0,
        MAX_RATE_LAG,
    )

    def __post_init__(self) -> None:
        check_declared(self)
        self._check_rotors()
        self._check_steering()
        self._check_hover()
        self._check_hull()

    @property
    def axes(self) -> Array:
        """The direction of each rotor's thrust, one a row."""
        return np.array([rotor.axis for rotor in self.rotors])

    @property
    def tilted(self) -> bool:
        """Whether any rotor pushes sideways."""
        return any(rotor.axis != UPRIGHT for rotor in self.rotors)

    @property
    def mixer(self) -> Array:
        """The matrix from rotor thrusts to the force along the up axis and the three body torques."""
        hubs, axes = np.array([rotor.position for rotor in self.rotors]), self.axes
        reaction = np.array([[1.0 if rotor.spin == "cw" else -1.0] for rotor in self.rotors])
        torques = np.cross(hubs, axes) + self.torque_per_thrust * reaction * axes
        return np.array([axes[:, 2], *torques.T])

    @property
    def hover_thrusts(self) -> Array:
        """Each rotor's thrust in a still hover, in newtons."""
        return self._hover.copy()

    @cached_property
    def _hover(self) -> Array:
        """Beyond the limits, if no thrusts within them will do."""
        mixer, weight = self.mixer, self.mass * GRAVITY
        if len(self.rotors) == len(mixer):
            thrusts = np.linalg.solve(mixer, [weight, 0.0, 0.0, 0.0]).astype(float)
        else:
            found = balanced_thrusts(mixer, weight, (self.thrust_min, self.thrust_max), STEERING_ROOM)
            thrusts = np.linalg.pinv(mixer)[:, 0] * weight if found is None else found
        # Rotors that push to one side together make the body lean, and then that push bears weight too.
        return thrusts * weight / float(np.linalg.norm(thrusts @ self.axes)) if self.tilted else thrusts

    @property
    def reach(self) -> float:
        """The radius of a ball about the centre of mass that holds the rotors, arms and body, in metres."""
        hubs, axes = np.array([rotor.position for rotor in self.rotors]), self.axes
        along = (hubs * axes).sum(axis=1)
        x, y, z = (hubs - along[:, None] * axes).T
        across = np.hypot(np.hypot(x, y), z)
        rims = np.hypot(across + self.rotor_radius, np.abs(along) + self.rotor_thickness / 2)
        arms = np.linalg.norm(hubs, axis=1) + self.arm_radius
        body = np.linalg.norm(np.abs(self.body_center) + np.array(self.body_size) / 2)
        return float(max(rims.max(), arms.max(), body))

    def _check_rotors(self) -> None:
        object.__setattr__(self, "rotors", tuple(self.rotors))
        count, names = len(self.rotors), [rotor.name for rotor in self.rotors]
        if not MIN_ROTORS <= count <= MAX_ROTORS:
            raise InputError(f"rotors must list {MIN_ROTORS} to {MAX_ROTORS} rotors, not {count}")
        if len(set(names)) < count or not all(names):
            raise InputError(f"rotors must each have a name of their own, not {names}")
        given = self.motor_order
        counts_up = isinstance(given, tuple) and given == tuple(range(max(len(given), MIN_ROTORS)))
        order = vector("motor_order", range(count) if counts_up else given, count).tolist()
        if sorted(order) != list(range(count)):
            listed = ", ".join(f"{index:g}" for index in order)
            raise InputError(f"motor_order must hold each of 0 to {count - 1} once, not [{listed}]")
        object.__setattr__(self, "motor_order", tuple(int(index) for index in order))

    def _check_steering(self) -> None:
        if not is_independent(self.mixer[:3]):
            raise InputError("rotors cannot steer roll and pitch: seen from above, they lie on one line")
        if self.torque_per_thrust < 1e-6 and np.abs(self.mixer[3]).max() < 1e-6:
            raise InputError("torque_per_thrust is 0, so the rotors cannot steer yaw")
        if not is_independent(self.mixer):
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
