"""EOA, EEOA and DMDOA against FCL, on random poses."""

import casadi as ca
import fcl
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from rcoa_nmpc.avoidance.dmdoa import DMDOA
from rcoa_nmpc.avoidance.eeoa import EEOA
from rcoa_nmpc.avoidance.ellipsoid import Ellipsoid
from rcoa_nmpc.avoidance.eoa import EOA
from rcoa_nmpc.avoidance.hulls import HULL_NAMES, paper_hull
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.studies.paper.corridor_clearance import separation
from rcoa_nmpc.world.box import Box

BOX = Box([1.0, -2.0, 0.5], [1.6, 0.7, 1.1], quaternion_from_rpy([0.3, -0.5, 1.0]))
ELLIPSOID = Ellipsoid.from_box(BOX)
#: m. FCL has no points or flat boxes, and its distances are not exact.
THIN, UNSURE = 1e-5, 2e-3


def poses(count):
    random = np.random.default_rng(5)
    for _ in range(count):
        yield BOX.center + random.normal(0, 0.6, 3), rotation_body_to_world(random.normal(size=4))


def distance(obstacle, shape, position, axes):
    """FCL's distance, which is negative but not a depth when they overlap."""
    first = fcl.CollisionObject(obstacle, fcl.Transform(BOX.rotation, np.array(BOX.center)))
    second = fcl.CollisionObject(shape, fcl.Transform(np.array(axes), position))
    return fcl.distance(first, second, fcl.DistanceRequest(), fcl.DistanceResult())


def box_distance(hull, position, rotation):
    shape = fcl.Box(*np.maximum(2 * hull.half_lengths, THIN))
    return distance(fcl.Box(*BOX.size), shape, position, hull.axes(rotation))


def assert_agree(verdicts):
    """Pairs of a formulation's "apart" and FCL's distance, with plenty of each kind."""
    sure = [(apart, gap > 0) for apart, gap in verdicts if not 0 <= gap < UNSURE]
    assert all(ours == theirs for ours, theirs in sure)
    assert 0.1 < np.mean([theirs for _, theirs in sure]) < 0.9


@pytest.mark.parametrize("name", HULL_NAMES)
def test_eoa_holds_when_every_vertex_is_outside(name):
    hull, obstacle, verdicts = paper_hull(name), fcl.Ellipsoid(*ELLIPSOID.semi_axes), []
    for position, rotation in poses(100):
        (row,) = EOA(ellipsoid=ELLIPSOID, hull=hull).constraints(ca.DM(position), rotation, [])
        vertices = hull.vertices(ca.DM(position), rotation).full().T.copy()
        gap = min(distance(obstacle, fcl.Sphere(THIN), vertex, np.eye(3)) for vertex in vertices)
        verdicts.append((row.violation() == 0, gap))
    assert_agree(verdicts)


@pytest.mark.parametrize("name", ["C", "D"])
def test_eeoa_can_hold_when_the_ellipsoids_are_apart(name):
    hull, verdicts = paper_hull(name), []
    symbols = (ca.SX.sym("position", 3), ca.SX.sym("rotation", 3, 3), ca.SX.sym("share"))
    (row,) = EEOA(ellipsoid=ELLIPSOID, hull=hull).constraints(*symbols)
    overlap = ca.Function("overlap", symbols, [row.expression])
    for position, rotation in poses(100):
        least = minimize_scalar(
            lambda s, *pose: float(overlap(*pose, s)), args=(position, rotation), bounds=(0, 1)
        )
        shapes = (fcl.Ellipsoid(*ELLIPSOID.semi_axes), fcl.Ellipsoid(*hull.half_lengths))
        verdicts.append((least.fun <= row.upper, distance(*shapes, position, hull.axes(rotation))))

        axes, offset = hull.axes(rotation).full(), ELLIPSOID.center - position
        blend = np.linalg.inv(ELLIPSOID.matrix) / 0.7 + axes @ np.diag(hull.half_lengths**2) @ axes.T / 0.3
        assert float(overlap(position, rotation, 0.3)) == pytest.approx(
            1 - offset @ np.linalg.solve(blend, offset)
        )
    assert_agree(verdicts)


@pytest.mark.parametrize("name", HULL_NAMES)
def test_the_greatest_value_of_dmdoas_dual_is_the_distance(name):
    hull, verdicts = paper_hull(name), []
    formulation = DMDOA(box=BOX, hull=hull)
    lower, upper = formulation.limits()
    pose, duals = ca.SX.sym("pose", 3, 4), ca.SX.sym("duals", lower.size)
    dual, *rows = formulation.constraints(pose[:, 0], pose[:, 1:], duals)
    nlp = {"x": duals, "p": ca.vec(pose), "f": -dual.expression}
    nlp["g"] = ca.vertcat(*(row.expression - row.lower for row in rows))
    solver = ca.nlpsol("dual", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    for position, rotation in poses(30):
        guess = formulation.guess(position, rotation)
        _, *equalities = formulation.constraints(ca.DM(position), rotation, ca.DM(guess))
        assert max(row.violation() for row in equalities) < 1e-9
        found = solver(x0=guess, p=np.append(position, rotation.T), lbx=lower, ubx=upper, lbg=0, ubg=0)
        value, gap = -float(found["f"]), box_distance(hull, position, rotation)
        verdicts.append((value >= dual.lower, gap))
        if gap > 0:
            assert value == pytest.approx(gap, abs=UNSURE)
    assert_agree(verdicts)


@pytest.mark.parametrize("name", HULL_NAMES)
def test_the_studys_hull_clearance_has_fcls_sign_and_never_exceeds_its_distance(name):
    hull, (positions, rotations) = paper_hull(name), map(np.array, zip(*poses(200), strict=True))
    gaps = np.array([box_distance(hull, *pose) for pose in zip(positions, rotations, strict=True)])
    separations = separation(hull, positions, rotations, BOX)
    assert_agree(zip(separations > 0, gaps, strict=True))
    assert (separations <= gaps + UNSURE)[gaps > 0].all()


def test_boxes_become_the_ellipsoids_of_the_papers_table():
    ellipsoid = Ellipsoid.from_box(Box([0, 0, 1], [10, 2, 4]))
    np.testing.assert_allclose(ellipsoid.semi_axes, [6.83, 1.366, 2.732], atol=1e-3)
