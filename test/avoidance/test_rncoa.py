"""RNCOA as printed, and the flight controller's form of it."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from rcoa_nmpc.avoidance import funnel
from rcoa_nmpc.avoidance.hulls import HULL_NAMES, paper_hull
from rcoa_nmpc.avoidance.rncoa import RNCOA
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.world.box import Box

WEIGHT, M1, M3 = 190.0, 50.0, 12.0


def triples(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3).map(np.array)


def printed(box, hull):
    return RNCOA(box=box, hull=hull, weight=WEIGHT, big_m=(M1, M1, M3, M3))


def funnel_terms(box, vertices):
    """The flight controller's distance and rooms, for the box's x axis and its faces."""
    axis = ca.DM(box.rotation[:, 0])
    distance = funnel.axial_distance(vertices, axis, axis.T @ box.center, box.size[0] / 2)
    rooms = []
    for sign, name in box.faces:
        index = "xyz".index(name)
        normal = ca.DM(box.rotation[:, index] * (1 if sign == "+" else -1))
        face = normal.T @ box.center + box.size[index] / 2
        rooms.append(funnel.funnel_room(vertices, normal, face, M3 / M1, distance))
    return distance, ca.vertcat(*rooms)


@given(
    st.sampled_from(HULL_NAMES),
    st.sampled_from([("+y",), ("-z",), ("-y", "+z")]),
    triples(3.0),
    triples(3.0),
    triples(3.0),
)
def test_at_any_pose_the_least_penalty_is_the_pull_plus_the_funnels_slack(
    name, faces, position, rpy, box_rpy
):
    box, hull = Box([0.5, -1, 0.2], [2, 1, 3], quaternion_from_rpy(box_rpy), faces=faces), paper_hull(name)
    pose = (ca.DM(position), rotation_body_to_world(quaternion_from_rpy(rpy)))
    indicators = ca.SX.sym("indicators", 2)
    rows = printed(box, hull).constraints(*pose, indicators)
    excess = ca.vertcat(
        *(r.lower - r.expression if r.lower > -np.inf else r.expression - r.upper for r in rows)
    )
    matrix, offset = (ca.evalf(part).full() for part in ca.linear_coeff(excess, indicators))
    least = linprog([WEIGHT, WEIGHT], matrix, -offset, bounds=(0, 1)).fun

    distance, rooms = funnel_terms(box, hull.vertices(*pose))
    slack = max(0.0, -float(ca.mmin(rooms)))
    assert least == pytest.approx(WEIGHT / M1 * float(distance) + WEIGHT / M3 * slack, abs=1e-4)


def rolling_flight(form):
    """The best positions and rolls of a body led past a wall on its right, and their cost."""
    box, hull, nodes = Box([0, -1, 0], [2, 2.6, 4], faces=["+y"]), paper_hull("D"), 12
    opti, cost = ca.Opti(), 0
    poses = opti.variable(4, nodes)
    wanted = np.array([np.linspace(-9.0, 9.0, nodes), [0.0] * nodes, [0.0] * nodes, [0.3] * nodes])
    opti.set_initial(poses, wanted)
    for pose in ca.horzsplit(poses):
        cos, sin = ca.cos(pose[3]), ca.sin(pose[3])
        position, rotation = pose[:3], ca.blockcat([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
        if form == "printed":
            cost += printed(box, hull).add_to(opti, position, rotation)
        else:
            slack = opti.variable()
            distance, rooms = funnel_terms(box, hull.vertices(position, rotation))
            opti.subject_to([slack >= 0, rooms + slack >= 0])
            cost += WEIGHT / M3 * slack + (WEIGHT / M1 * distance if form == "with pull" else 0)
    errors = poses - wanted
    opti.minimize(cost + 15 * ca.sumsqr(errors) + 5 * ca.sumsqr(errors[:, 1:] - errors[:, :-1]))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    solution = opti.solve()
    return solution.value(poses), solution.value(opti.f)


def test_the_flight_controllers_form_has_the_same_optimum_once_the_pull_is_put_back():
    poses, cost = rolling_flight("printed")
    same_poses, same_cost = rolling_flight("with pull")
    assert poses[1].max() > 0.3
    assert poses[3].max() > 0.31
    np.testing.assert_allclose(same_poses, poses, atol=1e-5)
    assert same_cost == pytest.approx(cost, rel=1e-6)
    assert np.abs(rolling_flight("without pull")[0] - poses).max() > 0.05


@pytest.mark.parametrize(("x", "binds"), [(-1.3, False), (-1.2, True), (1.2, True), (1.3, False)])
def test_one_vertex_alongside_is_enough_to_bind_them_all(x, binds):
    formulation = printed(Box([0, 0, 0], [2, 2, 2], faces=["+y"]), paper_hull("B"))
    assert (formulation.guess(np.array([x, 0.0, 0.0]), np.eye(3)).sum() == 0) == binds


def test_the_hulls_are_the_papers():
    rolled, tip = rotation_body_to_world(quaternion_from_rpy([np.pi / 2, 0, 0])), 0.175 + 0.05 * np.sqrt(2)
    expected = {
        "PG": (1, (0, 0, 0), (0, 0, 0)),
        "A": (4, (0.225, 0.225, 0), (0.225, 0.225, 0)),
        "B": (4, (tip, tip, 0), (tip, 0, tip)),
        "C": (8, (0.225,) * 3, (0.225,) * 3),
        "D": (8, (tip, tip, 0.05), (tip, 0.05, tip)),
    }
    for name, (count, *extents) in expected.items():
        for rotation, extent in zip((np.eye(3), rolled), extents, strict=True):
            vertices = paper_hull(name).vertices(ca.DM([1, 2, 3]), rotation).full()
            assert vertices.shape == (3, count)
            np.testing.assert_allclose(vertices.max(axis=1) - [1, 2, 3], extent, atol=1e-12)
