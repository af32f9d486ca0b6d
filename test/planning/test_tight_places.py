"""Where there is little room, the vehicle keeps calm: it neither wobbles, nor falls edge-on, nor rushes."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from flights import limits_of
from hypothesis import given
from hypothesis import strategies as st
from test_geometry import space_of

from rcoa_nmpc import Box, Controller, ControllerSettings, State, load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.model.hull import hull_level_reach, hull_vertices
from rcoa_nmpc.model.state import POSITION
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.ocp.slots import FACE, NODE_TIMING, face_room
from rcoa_nmpc.planning.candidate import Candidate, Choice
from rcoa_nmpc.planning.free_space import FreeSpace
from rcoa_nmpc.planning.long_horizon import Solution
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.planning.speed_profile import Motion, speed_profile
from rcoa_nmpc.world.polyline import Polyline

PAPER, LIMITS = load_vehicle("paper"), limits_of("paper")
angles = st.floats(-np.pi, np.pi)


def wall_at(distance):
    return Box((0, distance + 0.5, 0), (20, 1, 20))


def room_beside_a_wall(distance, rpy=(0, 0, 0)):
    """What the wall's face leaves a vehicle that is on its reference."""
    free_space = FreeSpace(LIMITS, ControllerSettings(), PAPER)
    slot = free_space.slots(np.zeros((4, 3)), [], 1.0, 1.0, space_of([wall_at(distance)]))[0, 0]
    assert slot[FACE.normal] == pytest.approx((0, -1, 0))
    pose, hull = np.append(np.zeros(3), quaternion_from_rpy(rpy)), hull_vertices(PAPER).T
    return float(ca.mmin(face_room(*map(ca.DM, (pose, slot, np.zeros(NODE_TIMING.size), hull)))))


@given(angles, angles, angles, st.floats(LIMITS.slim + 1e-3, LIMITS.tight))
def test_no_attitude_has_more_room_than_the_best_level_one_or_than_it_truly_has(roll, pitch, yaw, distance):
    reach = (hull_vertices(PAPER) @ rotation_body_to_world(quaternion_from_rpy((roll, pitch, yaw)))[1]).max()
    expected = distance - LIMITS.margin - max(reach, hull_level_reach(PAPER))
    assert room_beside_a_wall(distance, (roll, pitch, yaw)) == pytest.approx(expected, abs=1e-9)


def test_where_no_level_hull_fits_a_roll_earns_its_room():
    assert room_beside_a_wall(0.1, (np.pi / 2, 0, 0)) == pytest.approx(0.1 - LIMITS.thin)


@given(angles)
def test_a_level_hull_reaches_at_least_its_level_reach(yaw):
    lopsided = dataclasses.replace(
        PAPER, hull=tuple(map(tuple, np.add(hull_vertices(PAPER), (0.05, 0.02, 0))))
    )
    reach = (hull_vertices(lopsided) @ (np.cos(yaw), np.sin(yaw), 0)).max()
    assert 0.1 < hull_level_reach(lopsided) < reach + 2e-3


def test_a_face_leaves_play_round_the_reference_where_there_is_room():
    assert room_beside_a_wall(LIMITS.tight + 0.1) - room_beside_a_wall(LIMITS.tight) == pytest.approx(0.05)


@pytest.mark.parametrize(("roll", "rate", "solved"), [(0, 0, False), (0.8, 0, True), (0, 4, True)])
def test_the_end_of_a_swing_is_no_rest_and_gets_a_solution(roll, rate, solved):
    with Controller(PAPER) as controller:
        attitude = quaternion_from_rpy((roll, 0, 0))
        controller.prepare(State(0.0, (0, 0, 2), quaternion=attitude, body_rates=(rate, 0, 0)))
        assert controller._tick.tracker.plan.solved == solved


@pytest.mark.parametrize(("distance", "gentler"), [(LIMITS.tight, True), (LIMITS.roomy + 0.01, False)])
def test_a_wary_vehicle_gathers_speed_gently_only_where_there_is_little_room(distance, gentler):
    line, space = Polyline([(0, 0, 0), (9, 0, 0)]), space_of([wall_at(distance)])
    bold, wary = (
        speed_profile(line, Motion(0.0, 0.0, 0.0), 9, 3, space, LIMITS, 200, wary=each).accelerations[:, 0]
        for each in (False, True)
    )
    assert wary.max() < bold.max() / 4 if gentler else np.array_equal(wary, bold)
    assert wary.min() == pytest.approx(bold.min(), rel=0.1)


@pytest.mark.parametrize(("turn", "kept"), [(1, 41), (-1, 11)], ids=["the same way", "reversed"])
def test_a_solution_is_no_guess_beyond_where_the_new_heading_parts_from_it(turn, kept):
    def turning(rate):
        rows = np.zeros((60, ROW.size))
        rows[:, ROW.heading.start] = rate * PLANNER_STEP * np.arange(60)
        return Plan(0.0, rows, np.zeros((60, 0)), rows[:2, POSITION], np.zeros((0, 3)))

    candidate = Candidate(turning(1), np.zeros(60), False, Choice(), [], [])
    solution = Solution(candidate, np.zeros((41, 17)), np.zeros((40, 4)), 0.0, 1, True, False)
    assert len(solution.remainder(turning(turn))[0]) == kept
