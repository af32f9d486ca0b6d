"""What the controller does when its input, its solver or its planner goes wrong."""

import dataclasses
import math
import os
import threading
import time
import weakref

import numpy as np
import pytest
from scenarios import ROOM, at_x, box, make_scenario

from rcoa_nmpc import Box, Controller, InputError, Mode, State, load_scenario, load_vehicle, simulate
from rcoa_nmpc.model.frames import heading_of, quaternion_from_rpy
from rcoa_nmpc.planning.planner import Planner
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.solvers.chain import chain
from rcoa_nmpc.studies.soak import soak
from rcoa_nmpc.world.plant_settings import PlantSettings

VEHICLE = load_vehicle("kingfisher")
HOME = (0, 0, 2)
AT_REST = State(0.0, np.array([0.0, 0, 2]))


def fly(controller, seconds, start=AT_REST, answer=Controller.step, plant=None):
    """A closed loop with no referee. Returns the true states and the commands."""
    plant = plant or Plant(controller.vehicle, PlantSettings(), start)
    states, commands = [], []
    for _ in range(round(seconds * 100)):
        states.append(State.from_vector(plant.time, np.array(plant.body)))
        commands.append(answer(controller, states[-1]))
        plant.command(commands[-1].thrusts.tolist())
        plant.advance(plant.time + 0.01, (0, 0, 0))
    return states, commands


def break_solver(controller, works):
    """The real QP fails on a NaN, whenever `works` says no."""
    tick, qp = controller._tick, controller._tick.solver.qp

    def spoil():
        if not works(tick.time):
            tick.solver.linear.quadratics.numbers[...] = math.nan

    qp.factorise = chain(spoil, qp.factorise)
    tick.assemble()


def test_a_controller_that_is_dropped_frees_its_planner_without_a_collection():
    controller = Controller(VEHICLE)
    controller.step(AT_REST)
    planner = weakref.ref(controller._tick.scheduler.link._planner)
    del controller
    assert planner() is None


@pytest.mark.parametrize(
    "form",
    [list, tuple, np.float32, lambda x: x.astype(">f8"), lambda x: x.astype(int), lambda x: x.repeat(2)[::2]],
)
def test_a_state_may_hold_its_numbers_in_any_form(form):
    state = State(1.0, np.array([1.0, 2, 3]), np.array([2.0, 0, -1]), body_rates=np.array([0.0, 1, 0]))
    parts = (state.position, state.velocity, state.quaternion, state.body_rates)
    expected, command = (Controller(VEHICLE).step(each) for each in (state, State(1, *map(form, parts))))
    assert (command.fault, command.thrusts.tolist()) == ("", expected.thrusts.tolist())


@pytest.mark.parametrize("poison", [math.nan, math.inf, 1e200])
@pytest.mark.parametrize("name", ["position", "velocity", "quaternion", "body_rates"])
def test_a_poisoned_state_is_named_and_the_next_is_served(name, poison):
    controller = Controller(VEHICLE)
    controller.step(AT_REST)
    values = getattr(AT_REST, name).copy()
    values[1] = poison
    bad = controller.step(dataclasses.replace(AT_REST, time=0.01, **{name: values}))
    assert (bad.mode, bad.time) == (Mode.FALLBACK, 0.01)
    assert name.replace("_", " ") in bad.fault
    assert bad.thrusts == pytest.approx(VEHICLE.hover_thrusts, abs=1e-3)
    good = controller.step(dataclasses.replace(AT_REST, time=0.02))
    assert (good.mode, good.fault) == (Mode.HOVER, "")


@pytest.mark.parametrize("poison", [math.nan, math.inf, 1e200])
def test_a_poisoned_box_is_refused_by_name(poison):
    with pytest.raises(InputError, match="center"):
        Box([0, poison, 0], [1, 1, 1])


def test_a_refused_setter_changes_nothing():
    controller = Controller(VEHICLE)
    controller.set_goal((1, 2, 3))
    with pytest.raises(InputError, match="speed"):
        controller.set_goal((9, 9, 9), speed=-1)
    controller.step(AT_REST)
    assert controller.status().goal == pytest.approx((1, 2, 3))


@pytest.mark.parametrize(
    "impossible",
    [
        State(0.0, np.array([4.0, 0, 2])),
        State(
            0.0,
            AT_REST.position,
            np.array([150.0, 0, 0]),
            np.array([0.0, 1, 0, 0]),
            np.array([90.0, -90, 90]),
        ),
        State(0.0, np.full(3, math.nan)),
    ],
)
def test_after_an_impossible_state_it_answers_as_a_fresh_controller_would(impossible):
    used, fresh = Controller(VEHICLE), Controller(VEHICLE)
    for controller in (used, fresh):
        controller.set_obstacles([Box((4, 0, 2), (1, 1, 4))])
        controller.set_goal((8, 0, 2))
    used.step(impossible)
    easy = dataclasses.replace(AT_REST, time=0.01)
    np.testing.assert_array_equal(used.step(easy).thrusts, fresh.step(easy).thrusts)


def test_the_quaternions_sign_does_not_matter():
    def flipping(controller, state):
        sign = (-1) ** round(100 * state.time + 1)
        return controller.step(dataclasses.replace(state, quaternion=sign * state.quaternion))

    start, flights = dataclasses.replace(AT_REST, quaternion=quaternion_from_rpy((0.3, -0.2, 2.5))), []
    for answer in (Controller.step, flipping):
        controller = Controller(VEHICLE)
        controller.set_goal((3, 1, 2))
        flights.append([command.thrusts for command in fly(controller, 1, start, answer)[1]])
    np.testing.assert_allclose(*flights, atol=1e-9)


def test_from_179_to_minus_179_degrees_is_a_turn_of_two():
    controller = Controller(VEHICLE)
    controller.set_goal(HOME, heading=math.radians(-179))
    start = dataclasses.replace(AT_REST, quaternion=quaternion_from_rpy((0, 0, math.radians(179))))
    states, _ = fly(controller, 2, start)
    assert math.degrees(heading_of(states[-1].quaternion)) == pytest.approx(-179, abs=0.05)
    assert math.degrees(sum(abs(state.body_rates[2]) for state in states) / 100) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("jump", [-100.0, 5.0])
def test_a_clock_that_jumps_is_a_clean_restart(jump):
    controller = Controller(VEHICLE)
    controller.step(dataclasses.replace(AT_REST, time=100.0))
    command = controller.step(dataclasses.replace(AT_REST, time=100.0 + jump))
    assert "clock" in command.fault
    assert command.thrusts == pytest.approx(VEHICLE.hover_thrusts, abs=1e-3)


def test_when_the_solver_fails_in_the_slit_the_last_plan_carries_it_through():
    scenario = load_scenario("narrow_passage")
    controller = Controller(scenario.vehicle)
    break_solver(controller, lambda now: not 0.7 < now < 1.0)
    result = simulate(scenario, controller=controller)
    assert result.outcome == "arrived"
    assert result.trace.modes[at_x(result, 0.45)] == "fallback"
    assert {tick.fault for tick in result.ticks} == {"", "the solver failed"}


@pytest.mark.parametrize("name", ["paper", "kingfisher", "hummingbird", "x500", "crazyflie"])
def test_with_no_solver_at_all_it_rights_itself_and_stops_and_then_resumes(name):
    controller = Controller(load_vehicle(name))
    controller.set_goal(HOME, speed=8)
    break_solver(controller, lambda now: now > 7)
    tumbling = State(
        0.0, AT_REST.position, np.array([4.0, 0, 1]), np.array([0.0, 1, 0, 0]), np.array([1.0, 2, 1])
    )
    states, commands = fly(controller, 7.5, tumbling)
    assert {command.mode for command in commands[:699]} == {Mode.FALLBACK}
    assert np.linalg.norm(states[699].velocity) < 0.1
    assert commands[-1].mode != Mode.FALLBACK


def test_without_odometry_the_model_brings_it_to_rest():
    controller, plant = Controller(VEHICLE), Plant(VEHICLE, PlantSettings(), AT_REST)
    controller.set_goal((30, 0, 2), speed=4)
    fly(controller, 1.5, plant=plant)
    states, _ = fly(controller, 3, answer=lambda c, state: c.fallback(state.time), plant=plant)
    assert np.linalg.norm(states[0].velocity) > 3.5
    assert np.linalg.norm(states[-1].velocity) < 0.5
    assert states[-1].position[2] == pytest.approx(2, abs=0.3)


def test_commands_flow_while_a_solve_is_stuck():
    controller, stuck, release = Controller(VEHICLE), threading.Event(), threading.Event()
    controller.step(AT_REST)
    break_solver(controller, lambda now: stuck.set() or release.wait(60))
    solving = threading.Thread(target=controller.step, args=[dataclasses.replace(AT_REST, time=0.01)])
    solving.start()
    assert stuck.wait(60)
    commands = [controller.fallback(0.02 + 0.01 * tick, AT_REST) for tick in range(60)]
    assert solving.is_alive()
    release.set()
    solving.join()
    assert all(command.thrusts == pytest.approx(VEHICLE.hover_thrusts, abs=0.01) for command in commands)


def test_a_start_inside_a_box_leaves_it_calmly_by_the_nearest_face():
    controller = Controller(VEHICLE)
    controller.set_obstacles([Box((0, 0.6, 2), (4, 2, 4))])
    states, commands = fly(controller, 4)
    assert "touches a box" in commands[0].fault
    assert commands[-1].fault == ""
    assert states[-1].position[1] < -0.4 - VEHICLE.reach / 2
    assert max(np.linalg.norm(state.velocity) for state in states) < 2


def test_a_box_that_no_slot_holds_is_still_not_flown_into(monkeypatch):
    """The planner is made blind, so only the geometric check can know of the wall."""
    plan = Planner.plan
    monkeypatch.setattr(
        Planner, "plan", lambda self, r: plan(self, dataclasses.replace(r, obstacles=r.obstacles[[]]))
    )
    result = simulate(
        make_scenario(
            HOME, [(9, 0, 2)], [box((5, 0, 2), (1, 9, 9))], speed=2, vehicle="kingfisher", duration=5
        )
    )
    assert result.outcome == "timeout"
    assert result.min_clearance > 0
    assert any("not clear" in tick.fault for tick in result.ticks)


def test_a_planner_that_raises_stops_the_vehicle(monkeypatch, caplog):
    plan = Planner.plan

    def failing(self, request):
        if request.time > 1 and request.path is not None:
            raise ZeroDivisionError
        return plan(self, request)

    monkeypatch.setattr(Planner, "plan", failing)
    result = simulate(make_scenario(HOME, [(15, 0, 2)], [box((9, 0, 2), (1, 2, 4))], bounds=ROOM, duration=4))
    assert result.trace.speeds[-1] < 0.1
    assert 2 < result.trace.positions[-1, 0] < 8
    assert "no plan" in result.ticks[-1].fault
    assert caplog.text.count("the planner failed") == 1


def test_a_killed_planner_is_noticed_and_replaced_and_the_path_goes_on():
    def patient(controller, state):
        """Each plan is waited for, so that the machine's load changes nothing."""
        scheduler = controller._tick.scheduler
        if scheduler._asked is not None:
            scheduler.link.collect(wait=True)
        return controller.step(state)

    def wait_until(health):
        deadline = time.monotonic() + 120
        while controller.status().planner != health:
            assert time.monotonic() < deadline
            time.sleep(0.002)

    plant = Plant(VEHICLE, PlantSettings(), AT_REST)
    with Controller(VEHICLE, realtime=True) as controller:
        controller.set_path(make_scenario(HOME, [HOME, (4, 0, 2), (4, 9, 2)]).path)
        controller.prepare(AT_REST)
        fly(controller, 2.2, answer=patient, plant=plant)
        first_child = controller._tick.scheduler.link.child
        first_child.kill()
        wait_until("dead")
        assert "no plan" in fly(controller, 0.02, plant=plant)[1][-1].fault
        wait_until("running")
        states, commands = fly(controller, 4, answer=patient, plant=plant)
        last_child = controller._tick.scheduler.link.child
    assert min(state.position[0] for state in states) > 3.5
    assert states[-1].position == pytest.approx((4, 9, 2), abs=0.05)
    assert (commands[-1].mode, commands[-1].fault) == (Mode.HOVER, "")
    assert last_child is not first_child
    assert last_child.poll() is not None


@pytest.mark.skipif(not hasattr(os, "sched_setscheduler"), reason="this system has no real-time policies")
def test_the_planner_runs_below_a_tick_that_has_real_time_priority():
    try:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(2))
    except PermissionError:
        pytest.skip("this user may not use a real-time policy")
    try:
        with Controller(VEHICLE, realtime=True) as controller:
            assert os.sched_getparam(controller._tick.scheduler.link.child.pid).sched_priority == 1
    finally:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def test_the_external_force_is_estimated():
    scenario = make_scenario(HOME, [HOME], vehicle="kingfisher", plant={"mass_scale": 1.2}, duration=3)
    controller = Controller(VEHICLE)
    simulate(scenario, controller=controller, whole_duration=True)
    assert controller.status().external_force == pytest.approx((0, 0, -0.2 * VEHICLE.mass * 9.81), abs=0.02)


def test_prediction_makes_a_long_delay_harmless():
    known, ignored = (
        simulate(
            make_scenario(
                HOME, [(4, 0, 2)], vehicle="kingfisher", plant={"delay": 0.15}, duration=5, **settings
            )
        )
        for settings in ({"controller": {"delay": 0.15}}, {})
    )
    assert known.outcome == "arrived"
    assert ignored.outcome != "arrived"


def test_a_delay_that_nobody_mentioned_is_learnt():
    controller = Controller(VEHICLE)
    result = simulate(
        make_scenario(HOME, [(4, 2, 2)], vehicle="kingfisher", plant={"delay": 0.03}), controller=controller
    )
    assert result.outcome == "arrived"
    assert controller.status().extra_delay == pytest.approx(0.03, abs=0.006)


def test_a_short_soak(caplog):
    result = soak(VEHICLE, 6000, seed=1)
    assert (result.exceptions, result.bad_commands, result.accepted_bad_input) == (0, 0, 0)
    assert result.modes["fallback"] > 1000 < result.modes["avoid"] + result.modes["hover"]
    assert "the planner failed" not in caplog.text
