"""The controller's node when clocks, odometry, the solver or the planner misbehave."""

import itertools
import math
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from rig import at, cube  # first: it skips this module without ROS

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock

from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.ros import conversions as convert
from rcoa_nmpc.ros.controller.node import ControllerNode


def stamps(commands):
    return [convert.seconds_of(command.header.stamp) for command in commands]


def stream(rig, node, **state):
    """A call that publishes a state stamped with the present."""
    return lambda: rig.publish("odometry", convert.odometry_from_state(at(node.seconds(), **state), "map"))


def set_clock(rig, node, time):
    message = Clock(clock=convert.stamp_of(time))
    rig.until(lambda: abs(node.seconds() - time) < 1e-6, lambda: rig.publish("clock", message))


def test_a_slow_paused_and_reset_clock(rig):
    node = rig.controller(realtime=True, use_sim_time=True, goal=[5, 0, 2])

    def fly(start):
        answers = []
        for time in start + 0.01 * np.arange(8):
            set_clock(rig, node, time)
            answers.append(list(rig.answer(at(time, velocity=[0.2, 0, 0])).effort))
            rig.spin(0.02)  # half speed at the most
        return answers

    first = fly(100.0)
    rig.spin(2.0)
    assert max(stamps(rig.commands)) == pytest.approx(100.07)
    assert node.loop.command.mode == "avoid"
    assert not {"odometry", "stuck", "fault", "stamps"} & set(rig.events())
    set_clock(rig, node, 0.0)
    rig.spin(0.1)
    assert max(stamps(rig.commands)) == pytest.approx(100.07)
    assert np.array(fly(0.0)) == pytest.approx(np.array(first), abs=1e-4)
    rig.event("clock", "went back")


@pytest.mark.parametrize("realtime", [False, True])
def test_bad_numbers_never_reach_the_solver_and_the_next_state_is_served(rig, realtime):
    node = rig.controller(realtime=realtime, use_sim_time=realtime)
    calm = list(rig.answer(at(1.0)).effort)
    stepped, step = [], node.controller.step
    node.controller.step = lambda state, age: stepped.append(state.as_vector()) or step(state, age)
    times = itertools.count(1.01, 0.01)
    for bad in (math.nan, math.inf, 1e200):
        for state in (at(next(times), [bad, 0, 2]), at(next(times), body_rates=[0, bad, 0])):
            rig.publish("odometry", convert.odometry_from_state(state, "map"))
            rig.spin(0.02)
        rig.place(cube([bad, 0, 2]))
        assert list(rig.answer(at(next(times))).effort) == pytest.approx(calm, abs=1e-3)
    rig.event("bad_obstacle")
    rig.event(
        "bad_odometry", doing=lambda: rig.publish("odometry", convert.odometry_from_state(state, "map"))
    )
    assert np.abs(stepped).max() < 10
    assert np.isfinite([command.effort for command in rig.commands]).all()


def test_the_sign_of_the_quaternion_changes_nothing(rig):
    rig.controller(goal=[3, 1, 2])
    attitude = quaternion_from_rpy([0.2, -0.1, 2.0])

    def fly(start, signs):
        states = [at(start + 0.01 * i, quaternion=sign * attitude) for i, sign in enumerate(signs)]
        return np.array([rig.answer(state).effort for state in states])

    steady = fly(1.0, [1] * 10)
    rig.call("reset")
    assert fly(2.0, [-1, 1] * 5) == pytest.approx(steady, abs=1e-6)


def test_commands_keep_flowing_while_a_solve_is_stuck(rig):
    node = rig.controller(realtime=True, odometry_timeout=60)
    level = stream(rig, node)
    rig.until(lambda: rig.commands, level)
    entered, release, step = threading.Event(), threading.Event(), node.controller.step
    rig.callback(release.set)

    def stuck_step(state, age):
        entered.set()
        release.wait()
        return step(state, age)

    node.controller.step = stuck_step
    rig.until(entered.is_set, level)
    first = len(rig.commands)
    rig.until(lambda: len(rig.commands) >= first + 60, level)
    rig.event("stuck", doing=level)
    assert rig.statuses()[-1].level == DiagnosticStatus.ERROR
    # By now the plan has run out, and the commands answer fresh odometry: a falling vehicle gets more thrust.
    weight = node.vehicle.hover_thrusts.sum()
    falling = stream(rig, node, position=[0, 0, 1], velocity=[0, 0, -3])
    rig.until(lambda: sum(rig.commands[-1].effort) > 1.1 * weight, falling)
    newest, first = stamps(rig.commands)[-1], len(rig.commands)
    release.set()
    rig.until(lambda: node.loop.command.mode == "hover", level)
    assert min(stamps(rig.commands[first:]), default=newest) > newest - 0.5  # the stuck answer is dropped
    rig.event("deadline", doing=level)
    assert int(rig.values()["missed_deadlines"]) >= 1


def test_without_odometry_commands_go_on_and_then_stop_until_it_is_back(rig):
    node = rig.controller(realtime=True, use_sim_time=True, odometry_timeout=0.3)
    set_clock(rig, node, 10.0)
    rig.answer(at(10.0))
    for time in (10.03, 10.05, 10.07):
        set_clock(rig, node, time)
        rig.until(lambda time=time: stamps(rig.commands)[-1] > time - 0.021)
    rig.event("odometry", "late")
    set_clock(rig, node, 11.0)
    rig.event("odometry", "stopped")
    rig.fresh_diagnostics()
    count = len(rig.commands)
    set_clock(rig, node, 12.0)
    rig.fresh_diagnostics()
    assert len(rig.commands) == count
    assert max(stamps(rig.commands)) <= 10.3 + 1e-6
    assert sum(rig.answer(at(12.0)).effort) == pytest.approx(node.vehicle.hover_thrusts.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("gaps_ms", "fewest", "most"), [([2] * 100, 20, 24), ([8, 8, 8, 16] * 5, 20, 20), ([17, 3] * 10, 20, 20)]
)
def test_odometry_is_thinned_if_it_is_too_fast_and_not_if_it_is_uneven(rig, gaps_ms, fewest, most):
    node = rig.controller(realtime=True, use_sim_time=True)
    for time in 1.0 + np.cumsum(gaps_ms) / 1000:
        node.loop.fly(at(time))
    assert fewest <= node.loop.ticks <= most


def test_unstamped_odometry_and_stamps_on_another_clock_are_served(rig):
    node = rig.controller(realtime=True)
    unstamped = convert.odometry_from_state(at(0.0), "map")
    unstamped.header.stamp.nanosec = 0
    rig.until(lambda: node.loop.ticks > 3, lambda: rig.publish("odometry", unstamped))
    assert rig.answer(at(5.0))
    rig.event("stamps", "use_sim_time")


def test_a_failing_solver_is_reported_and_the_flight_resumes(rig):
    node = rig.controller()
    times = itertools.count(1.0, 0.01)

    def tick():
        return rig.answer(at(next(times)))

    tick()
    root = node.controller._tick.data.cost_to_go_root
    good, root[0] = root[0], math.nan
    rig.event("fallback", "solver", tick)
    rig.event("fault", "solver", tick)
    assert "solver" in rig.values()["fallback_cause"]
    root[0] = good
    rig.until(lambda: node.loop.command.mode == "hover", tick)


def test_a_start_inside_a_box_is_reported(rig):
    rig.controller()
    rig.place(cube([0, 0, 2], size=[3, 3, 3], ns="shed"))
    times = itertools.count(1.0, 0.01)
    rig.event("inside", "shed", lambda: rig.answer(at(next(times))))
    assert np.isfinite([command.effort for command in rig.commands]).all()


def test_a_closed_way_is_reported_as_blocked(rig):
    rig.controller(goal=[10, 0, 2], bounds_min=[-5, -3, 0], bounds_max=[15, 3, 4], planner=True)
    rig.place(cube([5, 0, 2], size=[1, 10, 10]))
    times = itertools.count(1.0, 0.01)
    assert len(rig.event("blocked", doing=lambda: rig.answer(at(next(times))))) > len("blocked: ")


def children():
    return {
        int(pid)
        for task in Path("/proc/self/task").iterdir()
        for pid in (task / "children").read_text().split()
    }


def test_the_death_of_the_planner_is_reported_and_the_flight_goes_on(rig):
    before = children()
    node = rig.controller(realtime=True, planner=True, goal=[5, 0, 2], odometry_timeout=60)
    level = stream(rig, node)
    rig.until(lambda: rig.values().get("planner") == "running", level)
    for child in children() - before:
        os.kill(child, signal.SIGKILL)
    rig.event("planner", "dead", level)
    ticks = node.loop.ticks
    rig.until(lambda: node.loop.ticks > ticks + 10, level)


def test_a_fast_clock_wakes_no_executor_and_is_read_when_it_is_needed(rig):
    node = rig.build(ControllerNode, use_sim_time=True, planner=False)
    for timer in node.timers:  # they read the clock
        timer.cancel()
    executor = SingleThreadedExecutor(context=rig.context)
    executor.add_node(node)
    rig.callback(executor.shutdown)
    for millisecond in range(1, 101):
        rig.publish("clock", Clock(clock=convert.stamp_of(millisecond / 1000)))
        executor.spin_once(timeout_sec=0.0)
    assert node.get_clock().now().nanoseconds == 0
    (subscription,) = [each for each in node.subscriptions if each.msg_type is Clock]
    assert not any(map(executor.can_execute, subscription.event_handlers))
    set_clock(rig, node, 0.2)


def test_between_slow_states_the_plan_is_followed_and_that_is_no_fault(rig):
    node = rig.controller(realtime=True, use_sim_time=True, goal=[5, 0, 2], odometry_timeout=60)
    for count, time in enumerate(10.0 + 0.1 * np.arange(5)):
        set_clock(rig, node, time)
        rig.answer(at(time))
        rig.until(lambda count=count: node.loop.ticks > count)  # that answer may have been the watchdog's
    set_clock(rig, node, 10.45)
    rig.until(lambda: stamps(rig.commands)[-1] > 10.44)
    assert node.loop.command.mode == "avoid"
    rig.event("slow_odometry", "10 Hz")
    later = itertools.count(10.6, 0.01)
    rig.until(lambda: node.loop.command.mode == "fallback", lambda: set_clock(rig, node, next(later)))
