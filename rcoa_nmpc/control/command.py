"""What the controller hands back."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from rcoa_nmpc.declare import Array

#: How a `fault` begins once a rotor is lost. The names follow, each in quotes.
LOST_ROTOR = "lost rotor"


class Mode(str, Enum):
    """What the controller is doing."""

    AVOID = "avoid"  #: following a path, a trajectory or a stick, or going to a goal
    HOVER = "hover"  #: coming to rest, or holding still
    BLOCKED = "blocked"  #: stopping, or stopped, short of something it cannot pass
    FALLBACK = "fallback"  #: flying without the optimiser


@dataclass(frozen=True, eq=False)
class Command:
    """One tick's answer. The thrusts are always finite and within the vehicle's limits."""

    time: float  #: s, the stamp of the state that it answers
    thrusts: Array  #: N, in the order of the vehicle's rotors
    mode: Mode
    fault: str = ""  #: what went wrong in this tick, if anything
    #: rad/s, body frame: the setpoint for an autopilot's rate loop, in place of `thrusts`
    body_rates: Array = field(default_factory=lambda: np.zeros(3))
    collective_thrust: float = 0.0  #: N, along the body's up axis; it goes with `body_rates`


@dataclass(frozen=True, eq=False)
class Prediction:
    """The current plan, a row for each node of the horizon."""

    times: Array  #: s, on the clock of the states; the first is when the last command takes effect
    positions: Array  #: m, world frame
    quaternions: Array  #: w, x, y, z
    velocities: Array  #: m/s, world frame
    body_rates: Array  #: rad/s
    thrusts: Array  #: N, commanded from each node to the next, so one row fewer


@dataclass(frozen=True, eq=False)
class Funnel:
    """One face that is being passed, for drawing. The hull stays on the side that `normal` points to.

    The boundary is flat within `half_length` of `origin` along `axis`, and falls away at `slope` beyond.
    """

    origin: Array  #: m, world frame, on the boundary
    axis: Array  #: the conditional axis, a unit vector
    normal: Array  #: a unit vector
    half_length: float  #: m
    slope: float


@dataclass(frozen=True, eq=False)
class Status:
    """The controller's view of things, for diagnostics and drawing."""

    mode: Mode
    fault: str  #: that of the last command
    reason: str  #: why it is blocked, or slower than asked
    predicted_clearance: float  #: m, a lower bound over the horizon; infinite with nothing near
    external_force: Array  #: N, world frame, estimated
    external_torque: Array  #: N·m, body frame, estimated
    planner: str  #: "running", "off" or "dead"
    goal: Array | None  #: m, where it means to come to rest
    route: Array  #: m, the corners of the chosen route, one a row
    funnels: tuple[Funnel, ...]  #: the faces that bind the horizon now
    extra_delay: float = 0.0  #: s, estimated: how much later than the settings say the commands act
    lost_rotors: tuple[str, ...] = ()  #: by name, in the order in which they were lost
    margin: float = 0.0  #: m, that of the plan being flown: the setting, grown by the position's uncertainty
