"""The control loop on the odometry of real estimators. These flights need no ROS."""

import numpy as np
import odometry_sources as sources
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loop_bench import Bench, proper_tilt
from scipy.spatial.transform import Rotation

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.odometry_rate import OdometryRate
from rcoa_nmpc.ros.controller.twist import TwistOptions, TwistReader
from rcoa_nmpc.ros.events import Events

NOISY_POSES = "position_noise: 0.01, attitude_noise_deg: 0.2"
WRONG_MODEL = "mass_scale: 1.15, inertia_scale: 1.2, motor_lag: 0.02"


@pytest.mark.parametrize(
    ("source", "case", "cures"),
    [
        (sources.empty, {}, ["twist_frame to none", "rates_frame to none"]),
        (sources.empty, {"plant": f"{NOISY_POSES}, {WRONG_MODEL}", "heading": 130}, ["empty"]),
        (sources.empty, {"vehicle": "x500", "every": 10}, ["empty"]),
        (sources.world_velocity, {"heading": 90}, ["twist_frame to world"]),
        (sources.world_velocity, {"heading": 180, "plant": NOISY_POSES}, ["twist_frame to world"]),
        (sources.world_velocity_only, {"heading": -60}, ["twist_frame to world", "rates_frame to none"]),
        (sources.all_in_the_world, {"heading": 150}, ["twist_frame to world", "rates_frame to world"]),
        (sources.forward_right_down, {"heading": 40}, ["twist_frame to none", "rates_frame to none"]),
        (sources.euler_rates, {"vehicle": "x500", "heading": -120, "turn": 150}, ["rates_frame to euler"]),
    ],
)
def test_a_twist_that_is_not_as_declared_is_flown_by_and_its_cure_named(source, case, cures):
    bench = Bench(source, **case)
    bench.assert_it_got_there(extra_tilt=30)
    assert all(cure in bench.events["twist"] for cure in cures)


@pytest.mark.parametrize(
    ("source", "case"),
    [
        (sources.proper, {"plant": f"{NOISY_POSES}, velocity_noise: 0.05, rate_noise: 0.05, dropout: 0.1"}),
        (sources.spiking(628), {"vehicle": "x500"}),
        (sources.spiking(157), {"vehicle": "x500"}),
        (sources.world_velocity, {"heading": 90, "twist_frame": "world"}),
        (sources.empty, {"twist_frame": "none", "rates_frame": "none"}),
    ],
)
def test_a_twist_that_is_as_declared_raises_no_alarm(source, case):
    bench = Bench(source, **case)
    bench.assert_it_got_there()
    assert not {"twist", "bad_odometry", "slow_odometry"} & set(bench.events)


@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize(("every", "plant", "hertz"), [(10, "", "10 Hz"), (13, WRONG_MODEL, "7.69 Hz")])
def test_slow_odometry_is_flown_by_and_its_rate_named(every, plant, hertz, realtime):
    bench = Bench(sources.proper, every=every, plant=plant, realtime=realtime)
    bench.assert_it_got_there()
    assert f"comes at {hertz}" in bench.events["slow_odometry"]
    assert "twist" not in bench.events
    assert "fallback" not in bench.result.trace.modes[bench.result.trace.times > 0.01 * every + 0.005]


@pytest.mark.parametrize(("every", "hertz"), [(20, "5 Hz"), (30, "3.33 Hz")])
def test_odometry_that_is_too_slow_to_fly_by_holds_the_vehicle(every, hertz):
    bench = Bench(sources.proper, every=every, realtime=True)
    assert f"holding: odometry comes at {hertz}" in bench.events["slow_odometry"]
    assert bench.result.min_clearance > 0.1
    assert bench.result.trace.positions[:, 0].max() < 2.5
    assert bench.tilt < proper_tilt() + 10


def test_a_gap_or_a_new_clock_is_not_slow_odometry():
    events = Events()
    rate = OdometryRate(100.0, events)
    for time in np.cumsum([0, 1.0, 0.01, 0.01, 3.0, 0.02, 0.03, -100, 0.02, 0.01, 0.4]):
        rate.note(time)
        assert (rate.interval, rate.too_slow, events.take_current()) == (0.0, False, [])


triples = st.tuples(*[st.floats(-2, 2)] * 3).map(np.array)


def steady_motion(source, rotation, velocity, rates, jump=0.0):
    """What the reader makes of the end of one second of it."""
    events = Events()
    reader = TwistReader(load_vehicle("paper"), 0.0, TwistOptions(), events)
    for step in range(100):
        attitude = Rotation.from_rotvec(rotation) * Rotation.from_rotvec(0.01 * step * rates)
        quaternion = np.roll(attitude.as_quat(), 1) * (-1) ** step
        state = State(0.01 * step, 0.01 * step * velocity + jump * (step > 97), velocity, quaternion, rates)
        read = reader.read(state, *source(state))
    return read, events.take_current()


@given(triples, triples, triples, st.sampled_from([0.0, 0.2, 2.0]))
def test_a_proper_twist_is_passed_on_whatever_the_motion_and_across_a_jump(rotation, velocity, rates, jump):
    read, events = steady_motion(sources.proper, rotation, velocity, rates, jump)
    assert [*read.velocity, *read.body_rates] == pytest.approx([*velocity, *rates], abs=1e-6)
    assert not events


def test_a_jump_of_the_pose_is_no_velocity():
    velocity = np.array([1.0, 0.5, 0])
    read, _ = steady_motion(sources.empty, np.zeros(3), velocity, np.zeros(3), jump=2.0)
    assert read.velocity == pytest.approx(velocity, abs=0.01)


@pytest.mark.parametrize(("rate", "warns"), [(1e-3, False), (0.05, True)])
def test_a_rate_that_was_rounded_to_zero_is_not_called_empty(rate, warns):
    events, climb = Events(), np.array([0, 0, 1.0])
    reader = TwistReader(load_vehicle("x500"), 0.0, TwistOptions(), events)
    for time in np.arange(0.0, 0.3, 0.01):
        turned = np.array([np.cos(rate * time / 2), 0, 0, np.sin(rate * time / 2)])
        reader.read(State(time, climb * time, quaternion=turned), climb, np.zeros(3))
    assert bool(events.take_current()) == warns
