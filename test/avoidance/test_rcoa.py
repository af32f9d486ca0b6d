"""RCOA on a double integrator, through the interface that a user has."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

from rcoa_nmpc.avoidance.dmdoa import DMDOA
from rcoa_nmpc.avoidance.eeoa import EEOA
from rcoa_nmpc.avoidance.ellipsoid import Ellipsoid
from rcoa_nmpc.avoidance.eoa import EOA
from rcoa_nmpc.avoidance.hulls import Hull, paper_hull
from rcoa_nmpc.avoidance.rcoa import RCOA
from rcoa_nmpc.avoidance.rncoa import RNCOA
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.world.box import Box

STEP, SPEED = 0.2, 4.0
SIZE = [2.0, 2.0, 3.0]
BIG_M = (40.0, 40.0, 10.0, 20.0)


def double_integrator(formulation, steps=20, start=(-8.0, 0.0, 0.0), velocity=(SPEED, 0.0, 0.0), lift=0.0):
    """Track a straight line at constant speed. Returns the problem and its positions."""
    opti, line = ca.Opti(), np.array(start)[:, None] + np.outer(velocity, STEP * np.arange(steps + 1))
    positions, velocities = opti.variable(*line.shape), opti.variable(*line.shape)
    changes = velocities[:, 1:] - velocities[:, :-1]
    opti.subject_to(positions[:, 1:] == positions[:, :-1] + STEP * (velocities[:, :-1] + changes / 2))
    opti.subject_to([positions[:, 0] == start, velocities[:, 0] == velocity])
    opti.set_initial(positions, line + lift * np.eye(len(start))[:, [1]])
    penalty = sum(formulation.add_to(opti, positions[:, node]) for node in range(1, steps + 1))
    opti.minimize(ca.sumsqr(positions - line) + ca.sumsqr(changes) + penalty)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return opti, positions


def path(formulation, **options):
    opti, positions = double_integrator(formulation, **options)
    return opti.solve().value(positions)


def rcoa(*faces, center=(0.0, 0.0, 0.0), quaternion=(1.0, 0.0, 0.0, 0.0), weight=300.0, **options):
    return RCOA(box=Box(center, SIZE, quaternion, faces=faces), weight=weight, big_m=BIG_M, **options)


def is_convex_qp(opti):
    hessian, _ = ca.hessian(opti.f, opti.x)
    parts = ca.Function("parts", [opti.x], [hessian, ca.jacobian(opti.g, opti.x)])
    first, second = (parts(np.random.default_rng(seed).normal(0, 9, opti.nx)) for seed in (0, 1))
    constant = all(np.allclose(a.full(), b.full()) for a, b in zip(first, second, strict=True))
    return constant and np.linalg.eigvalsh(first[0].full()).min() > -1e-9


def test_it_is_one_convex_qp_where_the_ellipsoid_is_not():
    assert is_convex_qp(double_integrator(rcoa("+y", "+z"), steps=8)[0])
    ellipsoid = EOA(ellipsoid=Ellipsoid([0, 0, 0], [1, 1, 1]), hull=paper_hull("PG"))
    assert not is_convex_qp(double_integrator(ellipsoid, steps=8)[0])


def test_one_call_of_a_qp_solver_finds_the_optimum():
    opti, _ = double_integrator(rcoa("+y"))
    solver = ca.qpsol("qp", "qpoases", {"x": opti.x, "f": opti.f, "g": opti.g}, {"printLevel": "none"})
    found = solver(lbg=ca.evalf(opti.lbg), ubg=ca.evalf(opti.ubg))
    assert float(found["f"]) == pytest.approx(opti.solve().value(opti.f), rel=1e-6)


@pytest.mark.parametrize(("face", "sign"), [("+y", 1), ("-y", -1)])
def test_in_the_plane_the_optimum_keeps_to_the_funnel_and_touches_it(face, sign):
    x, y = path(rcoa(face), start=(-8.0, 0.0), velocity=(SPEED, 0.0))
    distance = np.maximum(np.abs(x) - 1.0, 0.0)
    room = sign * y - (1.0 - BIG_M[2] / BIG_M[0] * distance)
    assert room.min() > -1e-6
    assert room[(x < -1.0)].min() < 1e-6
    assert (distance == 0).sum() >= 2


def test_with_too_small_a_weight_the_funnel_fails_and_the_solver_does_not_say_so():
    x, y, _ = path(rcoa("+y", weight=1.0))
    assert y[np.abs(x) < 1.0].max() < 0.5


def test_it_swerves_before_the_horizon_reaches_the_box_and_a_hard_constraint_does_not():
    short = {"steps": 5, "start": (-7.5, 0.0, 0.0)}
    x, y, _ = path(rcoa("+y", weight=100.0), **short)
    assert x[-1] < -1.5
    assert y[-1] == pytest.approx(1.0 - BIG_M[2] / BIG_M[0] * (-1.0 - x[-1]), abs=1e-6)
    assert y[-1] > 0.4
    hard = DMDOA(box=Box([0, 0, 0], SIZE), hull=paper_hull("PG"))
    assert np.abs(path(hard, **short)[1]).max() < 1e-5


def test_the_penalty_pulls_the_vehicle_towards_a_box_that_is_not_in_its_way():
    x, y, _ = path(rcoa("+y", center=(0.0, -5.0, 0.0)), steps=5)
    assert np.abs(y).max() < 1e-6
    assert x[-1] > -8.0 + SPEED * 5 * STEP + 1.0


def test_a_corner_clears_both_faces_each_with_its_own_slope():
    x, y, z = path(rcoa("-y", "+z", weight=600.0))
    distance = np.maximum(np.abs(x) - 1.0, 0.0)
    for room in (-y - (1.0 - 0.25 * distance), z - (1.5 - 0.5 * distance)):
        assert room.min() == pytest.approx(0.0, abs=1e-6)


def test_moving_and_turning_the_whole_problem_moves_and_turns_the_path():
    quaternion, shift = quaternion_from_rpy([0.4, -0.3, 2.0]), np.array([3.0, -7.0, 2.0])
    turn = rotation_body_to_world(quaternion)
    moved = path(
        rcoa("+y", "-z", center=shift, quaternion=quaternion),
        start=turn @ [-8.0, 0.0, 0.0] + shift,
        velocity=turn @ [SPEED, 0.0, 0.0],
    )
    np.testing.assert_allclose(moved, turn @ path(rcoa("+y", "-z")) + shift[:, None], atol=1e-5)


def test_the_conditional_axis_can_be_another():
    x, y, _ = path(rcoa("-x", axis="y"), start=(0.0, -8.0, 0.0), velocity=(0.0, SPEED, 0.0))
    assert x[np.abs(y) <= 1.0].max() == pytest.approx(-1.0, abs=1e-6)


@pytest.mark.parametrize(
    ("position", "feasible"),
    [((-40, 0, 0), True), ((-42, 0, 0), False), ((0, -8, 0), True), ((0, -10, 0), False)],
)
def test_it_is_infeasible_beyond_its_constants(position, feasible):
    indicators = ca.SX.sym("indicators", 2)
    rows = rcoa("+y").constraints(ca.DM(position), np.eye(3), indicators)
    excess = ca.vertcat(
        *(r.lower - r.expression if r.lower > -np.inf else r.expression - r.upper for r in rows)
    )
    matrix, offset = (ca.evalf(part).full() for part in ca.linear_coeff(excess, indicators))
    assert linprog([1, 1], matrix, -offset, bounds=(0, 1)).success == feasible


@pytest.mark.parametrize("kind", [RNCOA, EOA, EEOA, DMDOA])
def test_every_other_formulation_steers_a_users_model_round_its_obstacle(kind):
    box, hull = Box([0, 0, 0], SIZE, faces=["+y"]), paper_hull("C")
    obstacle = {"box": box} if kind in (RNCOA, DMDOA) else {"ellipsoid": Ellipsoid.from_box(box, 1.0)}
    x, y, _ = path(kind(hull=hull, **obstacle), lift=1.5)
    assert y[np.abs(x).argmin()] == pytest.approx(1.225, abs=0.15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rcoa(), "must name the faces"),
        (lambda: rcoa("+x"), "conditional axis"),
        (lambda: rcoa("+y", axis="w"), "axis must be x or y or z"),
        (lambda: rcoa("+y", weight=0.0), "weight must be between"),
        (lambda: rcoa("+y").add_to(ca.Opti(), ca.MX.zeros(4)), "2 or 3 elements"),
        (lambda: rcoa("+y").add_to(ca.Opti(), ca.MX.zeros(3), np.eye(2)), "3 by 3"),
        (lambda: paper_hull("E"), "PG, A, B, C, D"),
        (lambda: Hull([1, -1, 1]), "negative"),
        (lambda: Ellipsoid([0, 0, 0], [1, 0, 1]), "positive"),
        (lambda: EEOA(ellipsoid=Ellipsoid([0, 0, 0], [1, 1, 1]), hull=paper_hull("B")), "volume"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_example_in_the_docs_passes_the_box():
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    x, y, _ = names["path"]
    assert y[np.abs(x) < 1.0].min() == pytest.approx(1.225, abs=1e-4)
