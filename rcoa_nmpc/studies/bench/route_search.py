"""Our route search beside dijkstra3d's grid searches, on the same worlds."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.dynamics import DISTURBANCE
from rcoa_nmpc.model.state import RIGID_BODY
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.detour import DetourSearch
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.search import Status
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space
from rcoa_nmpc.planning.vehicle_limits import SURE_ROOM, VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.studies.bench.timing import Times
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline

#: m. This grid is as complete as our search: no point is farther than `SURE_ROOM` from a cell's centre.
COMPLETE_CELL = 2 * SURE_ROOM / math.sqrt(3)
COARSER_CELLS = (0.4, 0.28, 0.2, 0.14, 0.1)


def peer() -> Any:
    """None if it is not installed. Its licence is the GPL, so no extra brings it."""
    try:
        import dijkstra3d
    except ImportError:
        return None
    return dijkstra3d


def compare(scenario: Scenario, rounds: int) -> dict[str, Any]:
    """From the start to the goal of a bounded world. A search that finds no way gives None."""
    limits = VehicleLimits.of(scenario.vehicle, scenario.controller)
    ends = (scenario.start.position, scenario.path.waypoints[-1])
    world, index_ms = _fastest(partial(_indexed, scenario, limits), rounds)
    line, search_ms = _fastest(partial(_our_route, ends, world, limits, scenario.path.speed or 1.0), rounds)
    ours = line and {"setup_ms": index_ms, "search_ms": search_ms, "length": line.length}
    if peer() is None:
        return {"ours": ours}
    coarser = (_on_grid(cell, ends, world, limits, rounds) for cell in COARSER_CELLS)
    complete = _on_grid(COMPLETE_CELL, ends, world, limits, rounds=1)
    return {"ours": ours, "complete": complete, "coarsest": next(filter(None, coarser), complete)}


def _fastest(call: Callable[[], Any], rounds: int) -> tuple[Any, float]:
    times = Times()
    results = [times.of(call) for _ in range(rounds)]
    return results[0], 1e3 * min(times.seconds)


def _indexed(scenario: Scenario, limits: VehicleLimits) -> WorldModel:
    obstacles, world = Obstacles.gather(scenario.obstacles, scenario.bounds), WorldModel(Sight(limits, False))
    world.update(Request(0.0, np.zeros(RIGID_BODY.stop), np.zeros(DISTURBANCE.size), obstacles, None, 0, 0))
    world.arrange(Polyline(scenario.start.position), 1.0, scenario.start.position)
    return world


def _our_route(
    ends: tuple[Array, Array], world: WorldModel, limits: VehicleLimits, speed: float
) -> Polyline | None:
    search = DetourSearch(ends, world, limits, (), Mission(limits, speed))
    while (status := search.run(Budget())) is Status.RUNNING:
        pass
    return search.route(np.zeros((0, 3)), 0.0, ends[0], speed).line if status is Status.FOUND else None


def _on_grid(
    cell: float, ends: tuple[Array, Array], world: WorldModel, limits: VehicleLimits, rounds: int
) -> dict[str, Any] | None:
    """The peer's fastest search whose route is clear. It may use up the margin as it cuts corners."""
    assert world.bounds is not None
    low, high = world.bounds.min + limits.tight, world.bounds.max - limits.tight
    free, fill_ms = _fastest(partial(free_cells, world.solids, (low, high), cell, limits.tight), rounds)
    last = np.array(free.shape) - 1
    start, goal = (tuple(np.rint((end - low) / cell).clip(0, last).astype(int).tolist()) for end in ends)
    found = []
    for name, search in _searches(free, start, goal, thorough=cell > COMPLETE_CELL).items():
        steps, search_ms = _fastest(search, rounds)
        line = Polyline([ends[0], *(low + cell * steps.reshape(-1, 3)), ends[1]])
        rooms = world.solids.distances(line.points[:-1], line.points[1:], limits.radius)
        if len(steps) and rooms.min() >= limits.radius:
            times = {"setup_ms": fill_ms, "search_ms": search_ms}
            found.append({"cell": cell, "method": name, **times, "length": line.length})
    return min(found, key=itemgetter("search_ms"), default=None)


def free_cells(space: Space, corners: tuple[Array, Array], cell: float, radius: float) -> Array:
    """Whether the ball fits at each point of a grid from the first corner on, in Fortran's order."""
    x, y, z = (np.arange(low, high, cell) for low, high in zip(*corners, strict=True))
    points = np.empty((len(y), len(x), 3))
    points[..., 0], points[..., 1] = x, y[:, None]
    free = np.empty((len(z), len(y), len(x)), dtype=bool)
    for layer, points[..., 2] in zip(free, z, strict=True):
        layer[...] = space.distances(points.reshape(-1, 3), limit=radius).reshape(layer.shape) >= radius
    return free.T


def _searches(
    free: Array, start: tuple[int, ...], goal: tuple[int, ...], thorough: bool
) -> dict[str, Callable[[], Array]]:
    """Those without a heuristic take seconds on a fine grid, so they are tried only if `thorough`."""
    library, costs = peer(), np.where(free, np.float32(1), np.float32(np.inf))
    weighted = partial(library.dijkstra, costs, start, goal)
    searches: dict[str, Callable[[], Array]] = {
        "A*": partial(weighted, compass=True, compass_norm=1.0),
        "greedy A*": partial(weighted, compass=True, compass_norm=1.5),
        "greedy A*, 6 neighbours": partial(weighted, compass=True, compass_norm=1.5, connectivity=6),
    }
    if thorough:
        searches["bidirectional"] = partial(weighted, bidirectional=True)
        searches["binary"] = partial(library.binary_dijkstra, free, start, goal, euclidean_metric=False)
    return searches
