import dataclasses

import casadi as ca
import numpy as np
import pytest
from scenarios import make_scenario

from rcoa_nmpc import Controller, ControllerSettings, load_scenario, simulate
from rcoa_nmpc.model.dynamics import DISTURBANCE, MODEL, RotorSet, advance
from rcoa_nmpc.model.state import POSITION, QUATERNION
from rcoa_nmpc.solvers.c_source import PART_LENGTH
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.solvers.qp import StepStatus
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp
from rcoa_nmpc.solvers.steps import moved, step_between
from rcoa_nmpc.solvers.transition import linearised_advance


@pytest.fixture(scope="module")
def problems():
    """A problem's data, and its contents at several ticks through the slit."""
    scenario = load_scenario("narrow_passage")
    controller, snapshots = Controller(scenario.vehicle), []
    data = controller._tick.data
    simulate(scenario, controller=controller, on_tick=lambda *_: snapshots.append(data.snapshot()))
    return data, snapshots[5:130:12]


def test_the_compiled_step_equals_the_dense_one_warm_or_cold(problems):
    data, snapshots = problems
    solver, random, worst_slack = RealTimeIteration(data, max_rounds=50), np.random.default_rng(0), 0.0
    assert isinstance(solver.qp, StagewiseQp)
    for snapshot in snapshots:
        pushed = snapshot | {"start": snapshot["start"] + random.normal(0, 0.05, 17)}
        answers = []
        for qp in (solver.qp, DenseQp(data, solver.linear, 50)):
            data.restore(pushed)
            solver.linear.update()
            assert qp.step() == StepStatus.SOLVED
            answers.append(np.append(data.commands, [qp.worst_slack, qp.step_size]))
        np.testing.assert_allclose(*answers, atol=2e-3)
        worst_slack = max(worst_slack, solver.qp.worst_slack)
    assert worst_slack > 1e-3


def test_the_work_of_a_step_is_bounded(problems):
    data, snapshots = problems
    data.restore(snapshots[4])
    data.start[1] += 0.3
    solver = RealTimeIteration(data, max_rounds=1)
    solver.linear.update()
    assert solver.qp.step() == StepStatus.OUT_OF_WORK
    assert data.thrust_range[0] <= data.commands.min() <= data.commands.max() <= data.thrust_range[1]


def test_a_failed_step_leaves_the_iterate_as_it_was(problems):
    data, snapshots = problems
    data.restore(snapshots[2])
    data.start[0] = np.nan
    assert not RealTimeIteration(data).iterate()
    np.testing.assert_array_equal(data.states, snapshots[2]["states"])


@pytest.mark.parametrize("tilted", [False, True])
def test_the_transition_is_the_derivative_of_the_model(tilted):
    random, rotors = np.random.default_rng(0), RotorSet(5, tilted)
    state, command = (ca.SX(random.normal(size=size)) for size in (rotors.state_size, 5))
    state[QUATERNION] *= 0.9 / ca.norm_2(state[QUATERNION])
    given = (
        *map(ca.SX, (0.1, random.uniform(0.1, 1, MODEL.size), random.normal(size=DISTURBANCE.size))),
        tilted,
    )
    after, matrix = linearised_advance(state, command, *given)

    def step_after(step):
        reached = advance(moved(state, ca.SX(step[5:])), command + step[:5], *given)
        return ca.evalf(step_between(after, reached)).full().ravel()

    differences = [(step_after(step) - step_after(-step)) / 2e-6 for step in 1e-6 * np.eye(22)]
    np.testing.assert_allclose(ca.evalf(matrix), np.transpose(differences), atol=1e-7)


def test_single_precision_loses_nothing_far_from_the_origin(problems):
    data, snapshots = problems
    data.restore(snapshots[4])
    data.states[:, POSITION] += 5e5
    linear = RealTimeIteration(data).linear
    linear.update()
    given = (data.states[6], data.commands[6], data.steps[6], data.model, data.disturbance)
    after, matrix = linearised_advance(*map(ca.SX, given), False)
    exact = ca.evalf(ca.horzcat(step_between(ca.SX(data.states[7]), after), matrix))
    np.testing.assert_allclose(linear.dense_transitions()[6], exact, atol=5e-6, rtol=1e-5)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("grid", [(1, 1), (3, 2), (5, 7)])
def test_generated_c_equals_casadi_for_every_operation_and_any_count(grid, single):
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    positive = a * a + 0.1
    arithmetic = [a + b, a - b, a * b, a / positive, -a, 2 * b, 1 / positive, ca.SX(-1.5), ca.SX(1, 1)]
    choices = [ca.fmin(a, b), ca.fmax(a, b), ca.fabs(a), ca.sign(a), ca.if_else(a < b, a, b * b), ca.floor(a)]
    logic = [a <= b, a == b, a != b, ca.logic_and(a > 0, b > 0), ca.logic_or(a > 0, b > 0)]
    curves = [ca.sqrt(positive), ca.exp(a), ca.sin(a), ca.cos(b), ca.atan2(a, b), positive**b, positive**0.3]
    kernel = Kernel("operations", [a, b], [ca.vertcat(*arithmetic, *choices, *logic, *curves)], single)
    assert kernel.compiled
    random = np.random.default_rng(1)
    rows, columns = random.normal(size=(grid[0], 1, 1)).round(), random.normal(size=(grid[1], 1)).round(1)
    results = np.ones((*grid, kernel.function.numel_out(0)))
    kernel.bind([rows, columns], [results])()
    expected = [[kernel.function(row, column).full().ravel() for column in columns] for row in rows]
    np.testing.assert_allclose(results, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("single", [False, True])
def test_values_cross_the_parts_of_a_long_kernel_that_overwrites_its_input(single):
    x = mixed = ca.SX.sym("x", 6)
    for shift in range(1, 40):
        mixed = ca.sin(mixed[np.roll(range(6), shift).tolist()]) * 0.7 + x * mixed[0] / 4
    kernel, items = Kernel("long", [x], [mixed], single), np.random.default_rng(2).uniform(-1, 1, (5, 6))
    assert kernel.compiled
    assert kernel.function.n_instructions() > 3 * PART_LENGTH
    expected = np.array(kernel.function(items.T)).T
    rows = np.zeros_like(items)
    call = kernel.bind([rows], [rows])
    rows[...] = items
    call()
    np.testing.assert_allclose(rows, expected, atol=1e-12)


def test_an_array_of_the_wrong_shape_is_refused_before_c_sees_it():
    x = ca.SX.sym("x", 3)
    with pytest.raises(ValueError, match="3 adjacent"):
        Kernel("twice", [x], [2 * x]).bind([np.zeros((4, 6))[:, ::2]], [np.zeros((4, 3))])


def test_a_step_of_no_length_ends_a_solve_that_has_no_tolerance(problems):
    data, snapshots = problems
    data.restore(snapshots[2])
    solver = RealTimeIteration(data)
    solver.qp.step = lambda: StepStatus.SOLVED  # as when the iterate is the solution already
    assert solver.converge(4, 0.0)


def test_the_most_unequal_weights_on_the_smallest_vehicle_fail_no_step():
    weights = ControllerSettings(position_weight=0.05, attitude_weight=20, effort_weight=0.05)
    pillar = {"center": (2, 0.1, 2), "size": (0.4, 0.4, 4)}
    scenario = make_scenario((0, 0, 2), [(4, 0, 2)], [pillar], vehicle="crazyflie", speed=3, duration=4)
    assert {tick.fault for tick in simulate(dataclasses.replace(scenario, controller=weights)).ticks} == {""}
