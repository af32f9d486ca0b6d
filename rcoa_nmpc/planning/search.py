"""One search for the ball round the hull: the binding to `search.c`."""

from __future__ import annotations

import ctypes
import weakref
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.planning.budget import GEOMETRY_TESTS_PER_UNIT, Budget
from rcoa_nmpc.planning.gaps import Gap, Pinch
from rcoa_nmpc.planning.native import COUNT, NUMBER
from rcoa_nmpc.planning.space import Space, SpaceStruct

NO_GAP = -1


class Status(IntEnum):
    """Why a search has paused."""

    RUNNING = 0  #: the budget is spent
    FOUND = 1
    NO_WAY = 2
    PINCHED = 3  #: it has met a `pinch`, which may be a gap
    OUT_OF_MEMORY = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Query:
    """Lengths are in metres, and from the vehicle's centre."""

    solids: Space
    everything: Space  #: with the fence
    start: Array
    goal: Array
    low: Array  #: the corners of the box that is searched
    high: Array
    radius: float  #: the least room
    roomy: float  #: room beyond this costs nothing
    thin: float  #: the least room in a pinch
    finest: float  #: the side of the last pass's cells
    stand_off: float  #: the room wanted at the nearest place, if there is no way
    greed: float  #: the weight of the distance to go
    climb_cost: float  #: the cost of a metre up or down
    cramped_cost: float  #: the extra cost of a metre with the least room
    gap_toll: float  #: the cost of a gap
    line_toll: float  #: that of one on the straight line
    coarsest: int  #: how often `finest` is doubled for the first pass


_POINTS = ("start", "goal", "low", "high")
_NUMBERS = (
    "radius",
    "roomy",
    "thin",
    "finest",
    "stand_off",
    "greed",
    "climb_cost",
    "cramped_cost",
    "gap_toll",
    "line_toll",
)


class _Query(ctypes.Structure):
    _fields_ = (
        *((name, SpaceStruct) for name in ("solids", "everything")),
        *((name, NUMBER * 3) for name in _POINTS),
        *((name, NUMBER) for name in _NUMBERS),
        *((name, COUNT) for name in ("coarsest", "work")),
        ("pinch", NUMBER * 10),
    )


class CompiledSearch:
    """It holds on to the query's spaces, so it may go on over several plans."""

    def __init__(self, query: Query, library: ctypes.CDLL) -> None:
        self.query, self._library = query, library
        self._struct = _Query(
            query.solids.struct,
            query.everything.struct,
            *(tuple(getattr(query, name)) for name in _POINTS),
            *(getattr(query, name) for name in _NUMBERS),
            query.coarsest,
        )
        self._handle = library.search_new(ctypes.addressof(self._struct))
        if not self._handle:
            raise MemoryError("no memory for the route search")
        weakref.finalize(self, library.search_free, self._handle)

    def run(self, budget: Budget) -> Status:
        """Go on until there is something to say."""
        self._struct.work = given = int(budget.left * GEOMETRY_TESTS_PER_UNIT) + 1
        status = Status(self._library.search_run(self._handle))
        budget.spend((given - self._struct.work) / GEOMETRY_TESTS_PER_UNIT)
        return status

    @property
    def pinch(self) -> Pinch:
        """The last that it met."""
        numbers = np.array(self._struct.pinch)
        return Pinch(numbers[:3], numbers[3:6], numbers[6:9], float(numbers[9]))

    def add_gap(self, gap: Gap, number: int, extra: float) -> None:
        """Open a way through the last pinch, at an `extra` cost."""
        ends = np.array([gap.entry, gap.exit])
        self._library.search_add_gap(self._handle, ends[0].ctypes.data, ends[1].ctypes.data, number, extra)

    def route(self) -> tuple[Array, Array]:
        """The points to the goal, or to the best place so far; and the number of the gap before each."""
        rows = np.empty((self._library.search_route(self._handle, 0, None), 4))
        self._library.search_route(self._handle, len(rows), rows.ctypes.data)
        return rows[::-1, :3], rows[::-1, 3].astype(int)
