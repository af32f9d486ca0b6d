"""What the planner is asked, and what it hands down."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.sensors import Scan
from rcoa_nmpc.world.stick import Stick
from rcoa_nmpc.world.trajectory import Trajectory

#: Seconds between plans while nothing changes.
PERIOD = 0.3
#: A plan is made for this many seconds ahead, and is taken up then.
LATENCY = 0.05


class PosedScan(NamedTuple):
    """A scan, with the vehicle's position and quaternion at its time."""

    scan: Scan
    pose: Array


@dataclass(frozen=True, eq=False)
class Request:
    """The situation at the moment from which the plan is to hold."""

    time: float
    state: Array  #: as predicted for then
    disturbance: Array
    obstacles: Obstacles
    path: Path | None  #: None asks for a hover, unless there is `guidance`
    mission: int  #: rises with each new order
    restarts: int  #: rises with each restart of the controller
    map: Map | None = None
    scans: tuple[PosedScan, ...] = ()  #: those that have come since the last request
    wants_points: bool = False  #: whether the plan is to bring the local map's points, for drawing
    lost_rotors: tuple[int, ...] = ()
    guidance: Stick | Trajectory | None = None
    epoch: float = 0.0  #: from which a trajectory's times count
    lateness: float = 0.0  #: s after `time` at which the vehicle will truly be in `state`
    growth: float = 0.0  #: m by which the position's uncertainty asks the margins to grow


@dataclass(frozen=True, eq=False)
class Plan:
    """A reference and the half-spaces to keep, every `PLANNER_STEP` from `start`.

    It ends in a stop, so a controller that hears no more from its planner need only follow it.
    """

    start: float
    rows: Array  #: a `ROW` each
    slots: Array  #: by row and slot
    route: Array  #: its points
    remaining: Array  #: the waypoints of the path that are still to come
    blocked: str = ""  #: why it stops short of the goal, if it does
    slowed: str = ""  #: why it is slower than it was asked to be
    hover_after: float = math.inf  #: s from `start`
    #: A point and a direction: the vehicle must truly be past it before it hovers.
    hover_gate: tuple[Array, Array] | None = None
    timed: bool = False  #: whether its rows are to be kept to in time, and not only in place
    snug: bool = False  #: whether it was solved through a gap with next to no room, even at the best attitude
    settled: bool = False  #: whether it would stay the same for as long as nothing changes
    unfinished: bool = False  #: whether a search or a solve goes on in the next plan
    noise: float = 0.0  #: m, the standard deviation of the jitter in the boxes
    growth: float = 0.0  #: m by which its margins have grown
    #: `BOX` rows: what its half-spaces touch of the maps, which the tick does not hold itself.
    surroundings: Array | None = None
    seen: Array | None = None  #: the points of the local map, if they were asked for

    @property
    def solved(self) -> bool:
        """Whether its first rows are a solution over the long horizon."""
        return bool(self.rows.item(0, ROW.solved.start))

    @property
    def positions(self) -> Array:
        """Of each row."""
        return self.rows[:, ROW.state][:, POSITION]

    @property
    def end(self) -> float:
        """When it is at rest."""
        return self.start + PLANNER_STEP * (len(self.rows) - 1)
