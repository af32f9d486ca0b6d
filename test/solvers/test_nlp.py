"""The real-time iteration, FATROP and IPOPT converge to the same solution."""

import numpy as np
import pytest
from nlp_cases import Solver, flight
from pytest import approx

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.solvers.nlp import NonlinearProgramme
from rcoa_nmpc.solvers.rti import RealTimeIteration
from rcoa_nmpc.studies.worker import Worker

ONE = [((0, 1, 0.3), 0.6)]
MANY = [
    *ONE,
    ((0, -1, 0.2), 0),
    ((0, 0.3, 1), 0.7),
    ((0, 0.2, -1), -0.1),
    ((0, 1, -1), 0.3),
    ((0, -1, -1), -2),
]
BINDING = 1e-5


@pytest.fixture(scope="module")
def solve():
    """In a child that is ended after 30 s of CPU, since FATROP may never return."""
    with Worker(Solver) as worker:
        yield lambda name, case, **options: worker.call("solve", name, case, options, cpu_limit=30.0)


def iterated(**case):
    solver = RealTimeIteration(flight(**case))
    assert solver.converge(500, 1e-5)
    solver.linear.update()
    return solver


def assert_all_agree(solve, ours, **case):
    for name in ("fatrop", "ipopt"):
        report, states, commands = solve(name, case)
        assert report.converged, name
        assert states == approx(ours.data.states, abs=1e-3), name
        assert commands == approx(ours.data.commands, abs=1e-3), name
        assert report.cost == approx(ours.linear.cost(), rel=1e-5, abs=1e-4), name


@pytest.mark.parametrize("slot_count", [0, 2], ids=["no slots", "empty slots"])
def test_no_box(solve, slot_count):
    ours = iterated(faces=[], slot_count=2)
    assert np.abs(ours.data.states - flight([], 2).states).max() > 0.1
    assert_all_agree(solve, ours, faces=[], slot_count=slot_count)


@pytest.mark.parametrize(("faces", "binding"), [(ONE, 1), (MANY, 2)], ids=["one", "many"])
def test_boxes_that_bind(solve, faces, binding):
    ours = iterated(faces=faces, slot_count=len(faces))
    room = ours.linear.faces.room().min(axis=0)
    assert room.min() > -BINDING
    assert np.sum(room < BINDING) >= binding
    assert_all_agree(solve, ours, faces=faces, slot_count=len(faces))


def test_a_face_that_cannot_be_kept_costs_one_slack_for_all_its_vertices(solve):
    case = {"faces": [((0, 1, 0.7), -0.1)], "slot_count": 1, "half_length": 20.0}
    ours = iterated(**case)
    assert np.sum(ours.linear.faces.lines()[..., 0] < -0.01, axis=2).max() > 1
    assert_all_agree(solve, ours, **case)


def test_a_rate_beyond_its_limit_with_saturated_rotors(solve):
    case = {"faces": [], "slot_count": 1, "body_rates": (25, 0, 0)}
    ours = iterated(**case)
    assert ours.linear.limits.room().min() < -0.1
    assert [ours.data.commands.min(), ours.data.commands.max()] == approx(ours.data.thrust_range)
    assert_all_agree(solve, ours, **case)


@pytest.mark.parametrize("name", ["fatrop", "ipopt"])
def test_a_solve_that_stops_short_leaves_the_iterate(solve, name):
    report, states, _ = solve(name, {"faces": ONE, "slot_count": 1}, max_iterations=2)
    assert not report.converged
    assert np.array_equal(states, flight(ONE, 1).states)


def test_bad_input_is_refused():
    data = flight([], 0)
    with pytest.raises(InputError, match="fatrop, ipopt"):
        NonlinearProgramme(data, "snopt")
    programme = NonlinearProgramme(data, "ipopt")
    data.start[0] = np.nan
    with pytest.raises(InputError, match="not finite"):
        programme.solve()
