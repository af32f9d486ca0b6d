"""A recording of real PX4 v1.17.0 (SIH), replayed through the reader and the state machine.

It is a `pilot` flight of sitl_flight.py with `--record -P UXRCE_DDS_SYNCT=1`, at PX4_SIM_SPEED_FACTOR=0.8:
take-off, a switch to Hold at speed, a take-over and a landing. The true figures below are from PX4's log.
"""

import gzip
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rcoa_nmpc.model.frames import heading_of, rotation_body_to_world
from rcoa_nmpc.ros.px4.odometry import OdometryReader
from rcoa_nmpc.ros.px4.offboard import Offboard, Request
from rcoa_nmpc.ros.px4.options import Px4Options
from rcoa_nmpc.ros.px4.report import Report

READERS = {
    "vehicle_status_v1": Report.with_status,
    "vehicle_control_mode": Report.with_control_mode,
    "vehicle_land_detected": Report.with_land_detected,
    "failsafe_flags": Report.with_failsafe_flags,
}
NOT_RECORDED = {"position_variance": [0, 0, 0], "global_position_invalid": False}
TRUE_LANDING_SPOT = [3.64, -1.43]  # m east and north
TRUE_TIME_ARMED = 30.412 - 10.216  # s
#: On the recording's clock. PX4's answers are fixed, so each call comes just in time for its answer.
CALLS = {16.7: "takeoff", 27.3: "take_over", 36.0: "land"}


@pytest.fixture(scope="module")
def rows():
    with gzip.open(Path(__file__).with_name("recording.jsonl.gz")) as lines:
        read = list(map(json.loads, lines))
    return [(topic, at, SimpleNamespace(**NOT_RECORDED | fields)) for topic, at, fields in read]


@pytest.fixture(scope="module")
def stream(rows):
    reader = OdometryReader()
    return [(at, m, reader.read(m, at)) for topic, at, m in rows if topic == "vehicle_odometry"]


def test_time_runs_at_px4s_pace_through_its_wild_stamps(rows, stream):
    stamp_steps = np.diff([message.timestamp_sample * 1e-6 for _, message, _ in stream])
    assert stamp_steps.min() < -1e9
    assert ((stamp_steps > 1) & (stamp_steps < 10)).any()
    times = [sample.state.time for *_, sample in stream]
    assert 0.007 < np.diff(times).min() <= np.diff(times).max() < 0.025
    armed = [at for topic, at, m in rows if topic == "vehicle_status_v1" and m.arming_state == 2]
    disarmed = next(at for topic, at, _ in rows if topic == "vehicle_status_v1" and at > armed[-1])
    span = np.ptp(np.interp([armed[0], disarmed], [at for at, *_ in stream], times))
    assert span == pytest.approx(TRUE_TIME_ARMED, rel=0.03)  # the wall's clock is 25% off


def test_the_states_are_those_of_the_true_flight(stream):
    states = [sample.state for *_, sample in stream]
    assert states[-1].position[:2] == pytest.approx(TRUE_LANDING_SPOT, abs=0.3)
    assert max(state.position[2] for state in states) == pytest.approx(2.04, abs=0.3)
    assert np.degrees(heading_of(states[0].quaternion)) == pytest.approx(90, abs=2)  # SIH starts facing north


def test_velocities_and_rates_are_in_the_frames_of_the_poses(stream):
    states = [sample.state for *_, sample in stream]
    fastest = int(np.argmax([np.linalg.norm(state.velocity) for state in states]))
    before, now, after = states[fastest - 10], states[fastest], states[fastest + 10]
    assert (after.position - before.position) / (after.time - before.time) == pytest.approx(
        now.velocity, abs=0.3
    )
    quickest = int(np.argmax([np.linalg.norm(state.body_rates) for state in states]))
    before, now, after = states[quickest - 2], states[quickest], states[quickest + 2]
    turn = rotation_body_to_world(before.quaternion).T @ rotation_body_to_world(after.quaternion)
    rates = (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2 / (after.time - before.time)
    assert np.abs(now.body_rates[:2]).min() > 1
    assert rates == pytest.approx(now.body_rates, abs=0.5)


def test_the_reset_in_the_first_climb_does_not_end_the_flight(stream):
    assert len({message.reset_counter for _, message, _ in stream}) == 2
    assert all(sample.jump is None for *_, sample in stream)


def replay(rows, calls):
    reader, requests, phases, calls = OdometryReader(), [], [], dict(calls)
    machine = Offboard(
        Px4Options(), requests.append, lambda *_: phases.append(machine.phase.value), lambda _: None
    )
    for topic, at, message in rows:
        if calls and at >= min(calls):
            getattr(machine, calls.pop(min(calls)))()
        if topic in READERS:
            machine.hear(READERS[topic](machine.report, message))
        else:
            machine.advance(reader.read(message, at).state)
    return " ".join(phases), requests


def test_the_state_machine_follows_the_flight(rows):
    phases, requests = replay(rows, CALLS)
    assert phases == (
        "priming switching arming spooling climbing flying standby "
        "priming switching flying stopping yielding landing standby"
    )
    assert requests == [Request.OFFBOARD, Request.ARM, Request.OFFBOARD, Request.LAND]


def test_unasked_it_sits_the_same_flight_out(rows):
    assert replay(rows, {}) == ("", [])
