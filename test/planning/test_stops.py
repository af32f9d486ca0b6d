"""Every plan holds a checked stop, and a controller that can do no more ends in it."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from flights import story
from scenarios import make_scenario
from test_faults import break_solver

from rcoa_nmpc import Controller, ControllerSettings, Mode, load_scenario, load_vehicle, simulate
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.model.state import GRAVITY, POSITION, VELOCITY
from rcoa_nmpc.ocp.horizon import PLANNER_STEP
from rcoa_nmpc.ocp.reference import ROW
from rcoa_nmpc.planning.long_horizon import LongHorizon
from rcoa_nmpc.planning.plan import Plan
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.stop import Stopper
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.world.obstacles import BOX
from rcoa_nmpc.world.polyline import Polyline

MOMENTS = np.random.default_rng(0).uniform(0.5, 8.0, 12).round(2).tolist()


@pytest.fixture
def plans(monkeypatch):
    """Every plan that is handed down."""
    made, plan = [], Planner.plan

    def noted(planner, request):
        made.append(plan(planner, request))
        return made[-1]

    monkeypatch.setattr(Planner, "plan", noted)
    return made


def forest_until(moment):
    return dataclasses.replace(load_scenario("forest"), duration=moment + 5)


def assert_at_rest_in_a_stop(result, plans):
    assert result.min_clearance > 0, story(result)
    assert result.trace.speeds[-1] < 0.05, story(result)
    assert result.ticks[-1].mode is Mode.FALLBACK
    plan = min(plans, key=lambda plan: math.dist(result.trace.positions[-1], plan.positions[-1]))
    assert math.dist(result.trace.positions[-1], plan.positions[-1]) < 0.1
    track, flown = Polyline(plan.positions), result.trace.positions[result.trace.times > plan.start]
    assert max(track.nearest(position)[1] for position in flown[::20]) < 0.8


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.usually("0.62", "2.52")
def test_a_solver_that_fails_for_good_ends_in_the_stop(moment, plans):
    scenario = forest_until(moment)
    with Controller(scenario.vehicle, scenario.controller) as controller:
        break_solver(controller, lambda time: time < moment)
        result = simulate(scenario, controller=controller)
    assert_at_rest_in_a_stop(result, [plan for plan in plans if plan.start <= moment])


@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.usually("0.52", "5.28")
def test_a_watchdog_alone_ends_in_the_stop(moment, plans):
    class Starved(Controller):
        def step(self, state, age=0.0):
            return super().step(state, age) if state.time < moment else self.fallback(state.time, state)

    scenario = forest_until(moment)
    with Starved(scenario.vehicle, scenario.controller) as controller:
        assert_at_rest_in_a_stop(simulate(scenario, controller=controller), plans[-2:])


@pytest.mark.parametrize(
    "name", ["forest", "three_slits", "narrow_passage", "crossing_traffic", "dead_end", "closed_wall"]
)
@pytest.mark.usually("narrow_passage", "closed_wall")
def test_every_plan_ends_at_rest(name, plans):
    simulate(load_scenario(name))
    ends = np.array([plan.rows[-1] for plan in plans])
    assert np.abs(ends[:, ROW.state][:, VELOCITY]).max() < 1e-9
    assert np.abs(ends[:, ROW.acceleration]).max() < 1e-9
    assert all(np.isfinite(plan.rows).all() for plan in plans)


def test_at_speed_the_checked_plan_is_kept_while_no_solve_succeeds(plans, monkeypatch):
    solve, failed_at = LongHorizon.solve, set()

    def failing(self, request, *rest):
        solution = solve(self, request, *rest)
        if request.time <= 2.5:
            return solution
        failed_at.add(request.time)
        return dataclasses.replace(solution, shortfall=math.inf)

    monkeypatch.setattr(LongHorizon, "solve", failing)
    far = make_scenario((0, 0, 2), [(200, 0, 2)], speed=29, duration=3.4, controller={"acceleration": 20})
    assert simulate(far).trace.speeds[-1] > 25
    assert len(failed_at) > 3
    assert any(plan.unfinished for plan in plans)
    assert max(plan.start for plan in plans) <= 2.5


def test_without_a_solution_it_stops_on_its_own_track_before_a_box_that_appears(monkeypatch):
    solve = LongHorizon.solve

    def failing(self, request, *rest):
        solution = solve(self, request, *rest)
        return dataclasses.replace(solution, shortfall=math.inf) if request.time > 2 else solution

    monkeypatch.setattr(LongHorizon, "solve", failing)
    box = {"center": (22, 0.3, 2), "size": (1, 3, 8), "appear": 2}
    result = simulate(make_scenario((0, 0, 2), [(60, 0, 2)], [box], vehicle="x500", speed=9, duration=3.3))
    assert result.trace.speeds.max() > 8.5 > 1.5 > result.trace.speeds[-1]
    assert np.abs(result.trace.positions[:, 1]).max() < 0.05 < result.min_clearance


@pytest.mark.parametrize("room", [-0.005, 0.005])
def test_without_a_solution_it_does_not_speed_up_along_a_plan_that_has_lost_its_room(room, monkeypatch):
    solve = LongHorizon.solve

    def failing(self, request, *rest):
        solution = solve(self, request, *rest)
        return dataclasses.replace(solution, shortfall=math.inf) if request.time > 0.02 else solution

    monkeypatch.setattr(LongHorizon, "solve", failing)
    side = hull_vertices(load_vehicle("paper"))[:, 1].max() + load_vehicle("paper").hull_rounding + room
    box = {"center": (1.3, side + 0.5, 2), "size": (1, 1, 4), "appear": 0.02}
    result = simulate(make_scenario((0, 0, 2), [(20, 0, 2)], [box], vehicle="paper", speed=6, duration=2))
    assert result.trace.positions[:, 0].max() < 0.8, story(result)
    assert result.min_clearance > 0.03, story(result)


@pytest.mark.parametrize(("listed_within", "slowed"), [(8, True), (0, False)])
def test_it_flies_no_faster_than_it_can_stop_within_the_range_of_its_list(listed_within, slowed):
    posts = [{"center": (x, 2.5, 2), "size": (0.3, 0.3, 4)} for x in range(4, 60, 2)]
    plant = {"obstacle_range": listed_within, "obstacle_rate": 10}
    avenue = make_scenario((0, 0, 2), [(60, 0, 2)], posts, vehicle="x500", speed=12, duration=3, plant=plant)
    with Controller(avenue.vehicle) as controller:
        speed, reason = simulate(avenue, controller=controller).trace.speeds[-1], controller.status().reason
    assert (7 < speed < 9) if slowed else speed > 11.5
    assert ("listed only within 8 m" in reason) is slowed


def test_a_few_near_boxes_added_one_by_one_do_not_slow_it_for_good():
    boxes = [{"center": (0.4 * k, 1.5, 2), "size": (0.1, 0.1, 4), "appear": 0.1 * k} for k in range(5)]
    flight = make_scenario((0, 0, 2), [(60, 0, 2)], boxes, vehicle="kingfisher", speed=8, duration=5)
    assert simulate(flight).trace.speeds[-1] > 7.5


def test_it_does_not_speed_up_when_a_list_of_near_boxes_stops_coming(monkeypatch):
    given, lists = Controller.set_obstacles, itertools.count()
    monkeypatch.setattr(Controller, "set_obstacles", lambda *a, **k: next(lists) < 25 and given(*a, **k))
    posts = [{"center": (x, 2.5, 2), "size": (0.3, 0.3, 4)} for x in range(4, 90, 2)]
    plant = {"obstacle_range": 8, "obstacle_rate": 10}
    avenue = make_scenario((0, 0, 2), [(90, 0, 2)], posts, vehicle="x500", speed=12, duration=6, plant=plant)
    assert 7 < simulate(avenue).trace.speeds[-1] < 9
    assert next(lists) > 50


@pytest.mark.parametrize(("kept", "speed"), [(0.02, 6.0), (0.005, 0.35 * 6.0)])
def test_it_slows_down_while_its_solutions_eat_most_of_the_margin(kept, speed, monkeypatch):
    solve = LongHorizon.solve

    def tight(self, *arguments):
        self._check.measure = lambda *_, **__: (kept, 0.0)
        return solve(self, *arguments)

    monkeypatch.setattr(LongHorizon, "solve", tight)
    flight = make_scenario((0, 0, 2), [(40, 0, 2)], [], vehicle="kingfisher", speed=6, duration=4)
    assert simulate(flight).trace.speeds[-1] == pytest.approx(speed, rel=0.15)


@pytest.mark.parametrize(("bank", "is_clear"), [(0.0, True), (0.8, True), (-0.8, False)])
def test_a_bare_reference_is_judged_with_the_swerve_that_the_vehicle_is_in(bank, is_clear):
    vehicle = load_vehicle("crazyflie")
    stopper = Stopper(vehicle, VehicleLimits.of(vehicle, ControllerSettings()))
    rows = np.zeros((40, ROW.size))
    states = rows[:, ROW.state]
    states[:, POSITION][:, 0], states[:, VELOCITY][:, 0] = 3 * PLANNER_STEP * np.arange(40), 3
    thrusts = np.full(4, vehicle.mass * GRAVITY / math.cos(bank) / 4)
    state = np.concatenate([np.zeros(3), quaternion_from_rpy((bank, 0, 0)), (3, 0, 0), np.zeros(3), thrusts])
    wall = BOX.pack(center=(0, 1.15, 0), half=(9, 1, 9), axes=np.eye(3).ravel())
    plan = Plan(0.0, rows, np.zeros(0), np.zeros(0), np.zeros(0))
    assert (stopper.shortfall(plan, 0, Space(Tree(wall[None])), state) == 0) is is_clear
