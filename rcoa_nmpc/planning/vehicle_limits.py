"""What a vehicle needs and can do, in the few numbers that routes are made from."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.allocation import allocation
from rcoa_nmpc.model.hull import hull_half_height, hull_half_width, hull_radius
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.world.settings import ControllerSettings

#: The share of the spare thrust that a reference may use. The rest is for corrections.
THRUST_SHARE = 0.6
#: How much harder than `acceleration` the reference brakes when it must, if the thrust allows.
HARD_BRAKING = 2.5
#: A vehicle that tilts slowly cannot swing a large thrust round in time. These are the most m/s² of
#: `acceleration` and of hard braking for each rad/s² of tilt. Tuned against the campaign `forest_speed`.
AGILITY = (0.45, 0.75)
#: A way is sure to be found if it has this many metres to spare beyond the margin.
SURE_ROOM = 0.05
#: How far short of an obstacle a blocked route ends, beyond the room for the hull, in metres.
STAND_OFF = 0.6
#: Metres of `drift` for each second of delay and rotor lag. Tuned against the campaign `thin_slit`.
STRAYING = 0.4


@dataclass
class VehicleLimits:
    """Lengths are from the vehicle's centre to a box. All the parts of one planner share one."""

    radius: float  #: m, of the ball round the hull
    margin: float  #: m, the least gap
    preferred_margin: float  #: m, the gap where there is room
    thin: float  #: m, needed when rolled edge-on, with the least gap
    slim: float  #: m, needed when level and turned to its narrowest, with the least gap
    acceleration: float  #: m/s², level
    climb_acceleration: float  #: m/s², up or down
    hard_braking: float  #: m/s², level
    tilt_time: float  #: s of travel that pass before such braking tells
    drift: float  #: m by which a vehicle on its side strays before its rotors can act on an error
    max_speed: float  #: m/s
    yaw_rate: float  #: rad/s
    yaw_acceleration: float  #: rad/s², with no more thrust than a hover takes
    lift: float  #: m/s², the most thrust over mass
    tilt_rate: float  #: rad/s
    yaws_readily: bool  #: whether it turns about its up axis more readily than it tilts
    lost_rotors: tuple[int, ...] = ()
    growth: float = 0.0  #: m of each margin that are there for the position's uncertainty

    @classmethod
    def of(
        cls, vehicle: Vehicle, settings: ControllerSettings, lost_rotors: tuple[int, ...] = ()
    ) -> VehicleLimits:
        """From the vehicle's numbers."""
        shares = allocation(vehicle, lost_rotors)
        lift = GRAVITY * vehicle.thrust_max / float(shares.hover.max())
        most = math.sqrt(max(lift**2 - GRAVITY**2, 1e-4))
        climb = THRUST_SHARE * min(max(lift - GRAVITY, 1e-2), GRAVITY)
        against_drag = THRUST_SHARE * most * vehicle.mass / max(float(np.max(vehicle.drag)), 1e-9)
        levers = np.abs(vehicle.mixer[1:, shares.steering]).sum(axis=1) / vehicle.inertia
        turning = float(levers[:2].min()) * (vehicle.thrust_max - vehicle.thrust_min) / 2
        acceleration = min(settings.acceleration, THRUST_SHARE * most, AGILITY[0] * turning)
        hard_braking = min(HARD_BRAKING * acceleration, most, AGILITY[1] * turning)
        angle = math.atan2(hard_braking, GRAVITY)
        tilting = max(math.sqrt(angle / turning), angle / min(vehicle.max_body_rates[:2]) / 2)
        spare = np.minimum(shares.hover - vehicle.thrust_min, vehicle.thrust_max - shares.hover)
        twisting = float(np.abs(vehicle.mixer[3]) @ np.maximum(spare, 0.0)) / vehicle.inertia[2]
        return cls(
            radius=hull_radius(vehicle),
            margin=settings.margin,
            preferred_margin=max(settings.preferred_margin, settings.margin),
            thin=hull_half_height(vehicle) + settings.margin,
            slim=hull_half_width(vehicle) + settings.margin,
            acceleration=acceleration,
            climb_acceleration=min(settings.acceleration, climb),
            hard_braking=hard_braking,
            tilt_time=max(tilting + vehicle.motor_lag, 0.1),
            drift=STRAYING * (settings.delay + vehicle.motor_lag),
            yaw_rate=THRUST_SHARE * min(vehicle.max_body_rates[2], math.tau),
            yaw_acceleration=max(THRUST_SHARE * twisting, 1e-2),
            max_speed=min(vehicle.max_speed, against_drag),
            lift=lift,
            tilt_rate=min(vehicle.max_body_rates[:2]),
            yaws_readily=bool(levers[2] > levers[:2].min()),
            lost_rotors=lost_rotors,
        )

    def update(
        self,
        vehicle: Vehicle,
        settings: ControllerSettings,
        lost_rotors: tuple[int, ...],
        growth: float = 0.0,
    ) -> None:
        """Become the limits without these rotors and with this growth, in place."""
        if (lost_rotors, growth) != (self.lost_rotors, self.growth):
            vars(self).update(vars(self.of(vehicle, settings, lost_rotors).with_growth(growth)))

    def with_growth(self, growth: float) -> VehicleLimits:
        """With this growth in place of its own."""
        if not (more := growth - self.growth):
            return self
        return replace(
            self,
            margin=self.margin + more,
            preferred_margin=self.preferred_margin + more,
            thin=self.thin + more,
            slim=self.slim + more,
            growth=growth,
        )

    @property
    def may_roll(self) -> bool:
        """Whether a roll gains more room than the position's uncertainty takes."""
        return not self.growth or self.growth < self.slim - self.thin

    @property
    def free_tilt(self) -> float:
        """The cosine of the tilt beyond which full thrust no longer bears the vehicle's weight."""
        return GRAVITY / self.lift

    @property
    def tight(self) -> float:
        """Needed at any attitude, with the least gap."""
        return self.radius + self.margin

    @property
    def roomy(self) -> float:
        """Wanted round a corner, where the flown path cuts inside the route."""
        return self.radius + 1.5 * self.preferred_margin + SURE_ROOM - self.growth / 2

    @property
    def tolerance(self) -> float:
        """The metres of its margin that a route may lose and still be flown."""
        return min(self.margin, SURE_ROOM) / 2 + 1e-4

    def needed_level(self, normals: Array) -> Array:
        """Needed from planes with these normals by a level hull at any heading, with the least gap."""
        upward = np.minimum(np.abs(normals[..., 2]), 1.0)
        return np.asarray(upward * self.thin + np.sqrt(1 - upward**2) * self.tight)

    def stopping_distance(self, speed: float, hard: bool = False) -> float:
        """With a moment to tilt."""
        return speed * (self.tilt_time + speed / (2 * (self.hard_braking if hard else self.acceleration)))
