"""Straighten and smooth the stretch of a route that is next to be flown, a little in each plan."""

from __future__ import annotations

import math

from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import LATENCY
from rcoa_nmpc.planning.route import Route
from rcoa_nmpc.planning.route_place import RoutePlace
from rcoa_nmpc.planning.smoothing import smoothed, spacing
from rcoa_nmpc.planning.straightening import straightened
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.world_model import WorldModel

#: Smoothing takes so many points ahead, for so many rounds when they are new, and at least so many at once.
SMOOTHED_POINTS, SMOOTHING_ROUNDS, FEWEST_ROUNDS = 140, 6, 2
#: Straightening takes a stretch as long as so many of those.
STRAIGHTENED_POINTS = 175
WORK_PER_ROUND = 0.7


class Polisher:
    """Keeps how far it has come along the route of `place`. A result of None changes nothing."""

    def __init__(self, place: RoutePlace, limits: VehicleLimits, mission: Mission, world: WorldModel) -> None:
        self._place, self._limits, self._mission, self._world = place, limits, mission, world
        self._straighten_at = self._smooth_at = 0.0  # the progress at which a new stretch is due
        self._rounds = 0  # of smoothing, that the present one still needs

    @property
    def has_begun(self) -> bool:
        """Whether the route has been straightened at all."""
        return self._straighten_at > -math.inf

    def restart(self, straighten_at: float = -math.inf) -> None:
        """The route is a new one."""
        self._straighten_at, self._smooth_at = straighten_at, -math.inf

    def disturb(self) -> None:
        """The world has changed, which calls for one more round."""
        self._rounds = max(self._rounds, 1)

    def straighten(self, budget: Budget) -> Route | None:
        """Look for a better way on a new stretch of the route, and whenever more has been seen."""
        place, world, limiting = self._place, self._world, self._world.sight.limiting
        if not budget or not (place.progress > self._straighten_at or (world.is_new and limiting)):
            return None
        span, self._straighten_at = self._stretch(STRAIGHTENED_POINTS)
        if route := straightened(place.route, span, self._speeds, world, self._limits, budget):
            # Smoothing would pull it back into the shadows.
            self._rounds, self._smooth_at = 0, self._straighten_at if limiting else -math.inf
        return route

    def smooth(self, budget: Budget, most: int = SMOOTHING_ROUNDS) -> Route | None:
        """For as many rounds as the stretch still needs, and the budget allows."""
        span, halfway = self._stretch(SMOOTHED_POINTS)
        if self._place.progress > self._smooth_at:
            self._smooth_at, self._rounds = halfway, SMOOTHING_ROUNDS
        if not (rounds := min(self._rounds, most, max(int(budget.left / WORK_PER_ROUND), FEWEST_ROUNDS))):
            return None
        self._rounds -= rounds
        budget.spend(rounds * WORK_PER_ROUND)
        return smoothed(self._place.route, span, self._speeds, self._world.routed, self._limits, rounds)

    @property
    def _speeds(self) -> tuple[float, float]:
        return self._place.speed, self._mission.speed

    def _stretch(self, points: int) -> tuple[tuple[float, float], float]:
        """The span of so many points beyond where the next plans begin, and when the one after it is due."""
        progress, length = self._place.progress, points * spacing(self._limits)
        near = progress + 2 * LATENCY * self._place.speed
        return (near, near + length), progress + length / 2
