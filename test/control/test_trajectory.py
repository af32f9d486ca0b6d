"""Timed trajectories, flown on the plant and judged on the true state."""

import math

import numpy as np
import pytest
from flights import between, bounds, every, fly_with
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import box, make_scenario

from rcoa_nmpc import Controller, InputError, Mode, State, Trajectory, load_vehicle
from rcoa_nmpc.model.frames import heading_of
from rcoa_nmpc.planning.curve import Curve
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.studies.campaigns.campaign import Case
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.pilots import FigureOfEight
from rcoa_nmpc.studies.campaigns.trial import Trial
from rcoa_nmpc.world.polyline import Polyline

HOME = np.array([0.0, 0.0, 2.0])
EIGHT = FigureOfEight(10, HOME, laps=1)
LINE = Trajectory([0, 6], [HOME, (12, 0, 2)])


def flown(user, duration, obstacles=(), start=HOME, **more):
    """The trace, and each reason that was given. For a trajectory, `user` gives it at time zero."""
    reasons = set()

    def each_tick(controller, state):
        if not isinstance(user, Trajectory):
            user(controller, state)
        elif state.time == 0:
            controller.set_trajectory(user, time=0.0)
        if every(0.1, state):
            reasons.add(controller.status().reason)

    place = list(map(float, start))
    scenario = make_scenario(place, [place], obstacles, duration=duration, vehicle="kingfisher", **more)
    result = fly_with(scenario, each_tick, whole_duration=True)
    assert result.min_clearance > 0.1
    assert {tick.fault for tick in result.ticks} == {""}
    return result.trace, reasons - {""}


def errors_on_the_line(trace, start, end, delay=0.0):
    rows = (trace.times > start) & (trace.times < end)
    due = HOME + np.outer(2 * (trace.times[rows] - delay), (1, 0, 0))
    return np.linalg.norm(trace.positions[rows] - due, axis=1)


def test_the_figure_of_eight_peaks_at_10_m_s_and_2_g_and_its_derivatives_are_true():
    times = np.linspace(0, EIGHT.duration, 4001)
    eight = FigureOfEight(10, HOME).at(np.linspace(0, 20, 4001))
    assert np.linalg.norm(eight[1:], axis=2).max(axis=1) == pytest.approx((10, 2 * 9.81), rel=1e-3)
    motion = EIGHT.at(times)
    assert np.gradient(motion[:2], times, axis=1) == pytest.approx(motion[1:], abs=0.02)


@pytest.mark.parametrize("kind", ["ideal", "faulty"])
def test_the_figure_of_eight_is_tracked_within_its_allowance(kind):
    run = Trial(CAMPAIGNS["figure_eight"], Case("kingfisher", speed=10, kind=kind), 100).fly()
    assert (run.failure, run.outcome) == ("", "arrived")


def test_positions_alone_will_do_even_when_they_are_rounded():
    given = EIGHT.trajectory()
    trace, reasons = flown(Trajectory(given.times, given.positions.round(3)), 5)
    assert EIGHT.rms_error(trace.times, trace.positions) < 0.03
    assert not reasons


def test_one_that_is_too_fast_keeps_its_shape_and_is_said_to_be_slowed():
    given = EIGHT.trajectory()
    trace, reasons = flown(Trajectory(given.times / 4, given.positions), 5)
    shape = Polyline(given.positions)
    assert max(shape.nearest(position)[1] for position in trace.positions[::50]) < 0.4
    assert np.ptp(trace.positions[:, 0]) == pytest.approx(np.ptp(given.positions[:, 0]), abs=0.4)
    assert (trace.modes[-1], math.dist(trace.positions[-1], HOME) < 0.05) == ("hover", True)
    assert reasons
    assert all("too fast for the vehicle: slowed" in reason for reason in reasons)


def test_it_goes_round_a_box_and_is_then_on_time_again():
    trace, _ = flown(LINE, 7, [box((5, 0, 2), (1, 1.5, 6))])
    assert errors_on_the_line(trace, 4.8, 5.5).max() < 0.05
    assert (trace.modes[-1], math.dist(trace.positions[-1], (12, 0, 2)) < 0.05) == ("hover", True)


def test_it_does_not_leave_its_line_for_a_box_that_it_clears():
    trace, _ = flown(LINE, 4, [between((5, 0.33, 0), (6, 2, 4))])
    assert np.abs(trace.positions[:, 1]).max() < 0.02


def test_it_waits_at_a_closed_wall_and_goes_on_when_that_opens():
    wall = box((4, 0, 2), (0.3, 9, 9), vanish=3)
    trace, reasons = flown(LINE, 8, [wall], bounds=bounds((-2, -3, 0), (14, 3, 4)))
    assert any("no corridor" in reason for reason in reasons)
    assert math.dist(trace.positions[-1], (12, 0, 2)) < 0.1


def test_one_that_begins_later_and_elsewhere_is_waited_for_at_its_start():
    trace, _ = flown(Trajectory(LINE.times + 3.5, LINE.positions), 7, start=(-2, 3, 2))
    assert math.dist(trace.positions[trace.times.searchsorted(3)], HOME) < 0.05
    assert errors_on_the_line(trace, 6.3, 7, delay=3.5).max() < 0.05


def test_pauses_turns_back_and_headings_are_flown_on_time():
    away = (3, 0, 2)
    trace, _ = flown(
        Trajectory([0, 2, 3, 5, 6], [HOME, away, away, HOME, HOME], headings=[0, 2, 3, -2, -2]), 6
    )
    assert trace.positions[trace.times.searchsorted([2.5, 5.5])] == pytest.approx(
        np.array([away, HOME]), abs=0.03
    )
    headings = [heading_of(trace.quaternions[trace.times.searchsorted(time)]) for time in (1.5, 5.9)]
    assert headings == pytest.approx((1.5, -2), abs=0.1)


def test_windows_that_replace_each_other_fly_as_the_whole_does():
    def user(controller, state):
        if every(0.1, state):
            times = np.arange(0, 2.5, 0.05)
            controller.set_trajectory(Trajectory(times, *EIGHT.at(state.time + times)), state.time)

    (windows, _), (whole, _) = flown(user, 4), flown(EIGHT.trajectory(), 4)
    assert windows.positions == pytest.approx(whole.positions, abs=0.02)
    assert windows.body_rates == pytest.approx(whole.body_rates, abs=0.3)


def test_another_trajectory_takes_over_with_no_more_jolt_than_a_goal():
    def switching(order):
        def user(controller, state):
            if state.time == 0:
                controller.set_trajectory(LINE, 0.0)
            if round(state.time * 100) == 300:
                order(controller)

        trace, _ = flown(user, 5)
        return trace, np.linalg.norm(trace.body_rates[trace.times > 3], axis=1).max()

    aside = Trajectory([0, 4], [(6, 0.6, 2), (14, 0.6, 2)])
    trace, jolt = switching(lambda controller: controller.set_trajectory(aside))
    assert trace.positions[-1] == pytest.approx((10, 0.6, 2), abs=0.05)
    assert jolt < 1.2 * switching(lambda controller: controller.set_goal((6, 9, 2), speed=2))[1]


def test_a_stream_of_single_points_is_tracked_and_ends_in_a_hover():
    gentle = FigureOfEight(3, HOME, laps=1, acceleration=4)

    def user(controller, state):
        if state.time < 5:
            controller.set_trajectory(Trajectory([0], *gentle.at(np.array([state.time]))), state.time)

    trace, reasons = flown(user, 7)
    streamed = trace.times < 5
    assert gentle.rms_error(trace.times[streamed], trace.positions[streamed]) < 0.08
    assert (trace.modes[-1], trace.speeds[-1] < 0.1, reasons) == ("hover", True, set())


def test_a_planner_in_its_own_process_flies_it_and_a_jump_of_the_clock_costs_no_time():
    flight = Flight(make_scenario(HOME.tolist(), [HOME.tolist()], vehicle="kingfisher"), whole_duration=True)
    with Controller(flight.scenario.vehicle, realtime=True) as controller:
        controller.set_trajectory(LINE)
        scheduler = controller._tick.scheduler
        while flight.time < 5:
            state = flight.state
            stamp = state.time + (1.7e9 if state.time < 1.5 else 0.0)
            command = controller.step(
                State(stamp, state.position, state.velocity, state.quaternion, state.body_rates)
            )
            if scheduler._asked is not None:
                scheduler.link.collect(wait=True)  # however slow the machine is
            flight.command(command.thrusts, command.mode)
            flight.advance(0.01)
    assert errors_on_the_line(flight.result().trace, 4.5, 5).max() < 0.05


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 1, 1], np.zeros((3, 3))), r"times must increase, but times\[2\]"),
        (([], []), "times must be a list of 1 to"),
        (([0, math.inf], np.zeros((2, 3))), r"times\[1\] must be finite"),
        (([0, 1], [[0, 0, 0], [0, math.nan, 0]]), r"positions\[1\] must be finite"),
        (([0, 1], np.zeros((3, 3))), "positions must hold 3 numbers for each of the 2 times"),
        (([0, 1], [[0, 0, 0], [0, 0]]), "positions must be a list"),
        (([0, 1], None), "positions must be a list"),
        (([0, 1], np.zeros((2, 3)), np.zeros((1, 3))), "velocities must hold"),
        (([0, 1], np.zeros((2, 3)), None, None, [0]), "headings must hold a number"),
    ],
)
def test_a_bad_trajectory_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Trajectory(*arguments)


def test_a_refused_trajectory_changes_nothing():
    with Controller(load_vehicle("kingfisher")) as controller:
        for arguments in (([[0, 0, 2]],), (LINE, math.nan)):
            with pytest.raises(InputError):
                controller.set_trajectory(*arguments)
        assert controller.step(State(0.0, HOME)).mode is Mode.HOVER


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 9), st.integers(1, 3), st.sampled_from([0.0, 1.7e9]))
def test_a_curve_meets_its_samples_and_its_velocity_is_its_slope(seed, count, orders, origin):
    random = np.random.default_rng(seed)
    times, motion = np.cumsum(random.uniform(0.3, 2, count)), random.normal(size=(orders, count, 3))
    curve = Curve.of(Trajectory(times, *motion), origin)
    assert curve.positions(origin + times) == pytest.approx(motion[0], abs=1e-4)
    if orders > 1:
        assert curve.velocities(origin + times) == pytest.approx(motion[1], abs=1e-3)
    if orders > 2 and not origin:
        slopes = (curve.velocities(times[:-1] + 1e-7) - curve.velocities(times[:-1])) / 1e-7
        assert slopes == pytest.approx(motion[2, :-1], abs=0.01)
    inner = origin + random.uniform(times[0] + 0.01, times[-1] - 0.01, 5)
    slopes = (curve.positions(inner + 1e-3) - curve.positions(inner - 1e-3)) / 2e-3
    assert slopes == pytest.approx(curve.velocities(inner), abs=0.02)
