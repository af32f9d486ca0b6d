"""What the planner makes of moving boxes that may be other vehicles."""

import numpy as np
import pytest
from flights import limits_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from rcoa_nmpc import Box
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.planning.budget import Budget
from rcoa_nmpc.planning.plan import Request
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.speed_profile import Motion, speed_profile
from rcoa_nmpc.planning.traffic import BERTH, CROWD, CROWD_TIME, TrafficRule
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.sim.fleet import simulate_fleet
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.polyline import Polyline


def world_after(*lists):
    """They come a tenth of a second apart."""
    world = WorldModel(Sight(limits_of("kingfisher"), avoid_unseen=False))
    for time, boxes in zip(0.1 * np.arange(len(lists)), lists, strict=True):
        world.update(Request(time, np.zeros(17), np.zeros(9), Obstacles.gather(boxes, time=time), None, 0, 0))
    return world


def cube(center, velocity):
    return Box(center, (0.6, 0.6, 0.6), velocity=velocity)


@given(st.permutations(range(4)), st.integers(0, 10**6).map(np.random.default_rng))
def test_each_peer_gets_its_own_acceleration_in_any_order(order, random):
    centers = np.outer(np.arange(4), (2.0, 0.0, 0.0))
    velocities, accelerations = random.uniform(2, 5, (4, 3)), random.uniform(-8, 8, (4, 3))
    accelerations[0] = 8.0
    later = [
        cube(
            centers[i] + 0.1 * velocities[i] + 0.005 * accelerations[i],
            velocities[i] + 0.1 * accelerations[i],
        )
        for i in order
    ]
    world = world_after(list(map(cube, centers, velocities)), later)
    assert world.peer_accelerations == approx(accelerations[order])


def test_a_box_that_appears_is_not_taken_for_another_that_has_turned():
    newcomer = cube((0, 3, 0), (0, -2, 0))
    assert not len(world_after([cube((0, 0, 0), (2, 0, 0))], [cube((0.2, 0, 0), (2, 0, 0)), newcomer]).peers)


def test_neighbours_at_their_goals_come_to_rest():
    text = "vehicle: x500\nstart: {{position: {}}}\npath: {{waypoints: [{}], speed: 4}}\nduration: 8"
    ways = [([-1.7, 0, 2], [-1.7, 0, 2]), ([0, -4, 2], [0, 0, 2]), ([1.7, 0, 2], [1.7, 0, 2])]
    results = simulate_fleet([parse_scenario(text.format(*way)) for way in ways])
    assert [result.outcome for result in results] == ["arrived"] * 3


def test_a_box_that_sets_off_is_a_peer_at_once():
    world = world_after([cube((0, 0, 0), (0, 0, 0))], [cube((0.002, 0, 0), (0.05, 0, 0))])
    assert world.peer_accelerations == approx(np.array([[0.5, 0, 0]]))


@pytest.mark.parametrize(("count", "slow"), [(CROWD - 1, False), (CROWD, True)])
def test_it_flies_slowly_in_a_crowd(count, slow):
    limits, places = limits_of("kingfisher"), [(-0.8 * k, 2.5, 0) for k in range(count)]
    world = world_after(*([cube(place, (0, speed, 0)) for place in places] for speed in (0.5, 1.0)))
    line = Polyline(np.array([(0.0, 0, 0), (50, 0, 0)]))
    world.arrange(line, 5.0, np.zeros(3))

    def profile(share):
        return speed_profile(
            line, Motion(0.0, 0.0, 0.0), 50.0, max(5 * share, 0.1), world.routed, limits, 60, False
        )

    request = Request(0.1, np.eye(17)[3], np.zeros(9), Obstacles.gather([]), None, 0, 0)
    chosen = TrafficRule(limits).choose(profile(1.0), profile, request, world, Budget())
    assert chosen.velocities[:, 0].max() == approx(BERTH / CROWD_TIME if slow else 5.0, rel=0.02)
