"""What the planner is asked, and what it hands down."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rcoa_nmpc.declare import Array
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.path import Path


@dataclass(frozen=True, eq=False)
class Request:
    """The situation at the moment from which the plan is to hold."""

    time: float
    state: Array  #: as predicted for then
    disturbance: Array
    obstacles: Obstacles
    path: Path | None  #: None asks for a hover
    mission: int  #: rises with each new path
    restarts: int  #: rises with each restart of the controller


@dataclass(frozen=True, eq=False)
class Plan:
    """A reference and the faces to keep, every `PLANNER_STEP` from `start`.

    It always ends at rest, so a controller that hears no more from its planner comes to a stop.
    """

    start: float
    rows: Array  #: a `ROW` each
    slots: Array  #: by row and slot
    route: Array  #: its corners
    remaining: Array  #: the waypoints of the path that are still to come
    solved: bool = False  #: whether its first rows are a solution over the long horizon
    blocked: str = ""  #: why it stops short of the goal, if it does
    hover_after: float = math.inf  #: s from `start`
    #: A point and a direction: the vehicle must truly be past it before it hovers.
    hover_gate: tuple[Array, Array] | None = None
    committed: float = 0.0  #: s from `start`, until which it is in or before a narrow gap
    snug: bool = False  #: whether that gap leaves next to no room, even at the best attitude
    settled: bool = False  #: whether it would stay the same for as long as nothing changes
