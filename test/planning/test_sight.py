"""How much of a way the hull may fly, when only part of the space round it has been seen."""

from types import SimpleNamespace

import numpy as np
import pytest

from rcoa_nmpc import Box, ControllerSettings, load_vehicle
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline

LIMITS = VehicleLimits.of(load_vehicle("paper"), ControllerSettings())


def seeing(is_free, is_flown=lambda points: False):
    """From the origin."""
    sight = Sight(LIMITS, avoid_unseen=True)
    sight.map = SimpleNamespace(seen_free=lambda at, or_flown=True: is_free(at) | or_flown & is_flown(at))
    return sight


def flown(sight, end):
    return sight.seen_until(Polyline(np.array([(0, 0, 0), end], float)), 0.0, 4.0, Space())[0]


def with_a_surface_at(sight, center):
    sight.trees = (Tree(Obstacles.gather([Box(center, (0.1, 0.1, 0.1))]).table),)
    return sight


@pytest.mark.parametrize(("end", "across"), [((5, 0, 0), 1), ((0.01, 0, -5), 1), ((0.01, 0, -5), 0)])
@pytest.mark.parametrize(("half_width", "passes"), [(0.15, False), (0.3, True)])
def test_the_level_hull_must_fit_what_was_seen_at_any_slope(end, across, half_width, passes):
    reached = flown(seeing(lambda points: np.abs(points[..., across]) < half_width), end)
    assert reached == 4.0 if passes else reached < 1.0


@pytest.mark.parametrize(("spare", "passes"), [(0.02, False), (0.1, True)])
def test_near_a_surface_it_must_have_seen_room_to_turn_and_to_stray(spare, passes):
    sight = with_a_surface_at(seeing(lambda points: points[..., 1] < LIMITS.radius + spare), (0.5, 0.8, 0))
    assert (flown(sight, (5, 0, 0)) == 4.0) == passes


@pytest.mark.parametrize("way", [1, -1], ids=["up", "down"])
@pytest.mark.parametrize(
    ("slope", "surface", "seen_before", "passes"),
    [(0.3, 0.5, False, False), (0.3, 0.5, True, True), (0.0, 0.5, False, True), (0.3, -0.2, False, True)],
    ids=["under an overhang", "that was seen to end", "level", "off a floor"],
)
def test_having_flown_past_does_not_show_what_is_over_the_hull(way, slope, surface, seen_before, passes):
    def in_view(points):
        return seen_before | (np.abs(points[..., 2]) < 0.55 * points[..., 0])

    sight = seeing(in_view, is_flown=lambda points: points[..., 0] < 0.5)
    reached = flown(with_a_surface_at(sight, (-0.4, 0, way * surface)), (5, 0, 5 * way * slope))
    assert reached == (4.0 if passes else 0.0)


def test_a_climb_beside_a_surface_needs_more_than_a_look_at_the_sensors_level():
    def is_free(points):
        return (points[..., 0] > -0.2) | (points[..., 2] < 0.1)

    assert flown(with_a_surface_at(seeing(is_free), (-0.7, 0, 0)), (0.01, 0, 5)) == 0.0


@pytest.mark.parametrize(("seen_below", "strays"), [(0.1, True), (0.5, False)])
def test_a_swing_just_ahead_must_keep_to_what_was_seen(seen_below, strays):
    sight = seeing(lambda points: points[..., 2] > -seen_below)
    route = np.outer(np.linspace(0, 0.3, 4), (1, 0, 0))
    track = route - np.outer((0, 0.1, 0.2, 0.2), (0, 0, 1))
    assert sight.strays(track, route, Space()).any() == strays
