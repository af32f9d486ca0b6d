"""The adapter and the real controller, flown against a model of PX4. test_px4_sitl.py flies PX4 itself."""

import dataclasses

import numpy as np
import pytest
from autopilot import Autopilot
from px4_messages import POSITION_MODE, status
from scenarios import make_scenario, window

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy, tilt_of
from rcoa_nmpc.ros.controller.pending_inputs import FlatPath
from rcoa_nmpc.ros.controller.tracking import Sighting
from rcoa_nmpc.ros.px4.offboard import Phase, Refused, Request
from rcoa_nmpc.ros.px4.report import Report
from rcoa_nmpc.ros.px4.setpoints import with_rate_lag
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.stick import Stick
from rcoa_nmpc.world.trajectory import Trajectory

SLALOM = load_scenario("three_boxes")
X500 = load_vehicle("x500")


def x500_thrust(command):
    """Quadratic, with an idle speed."""
    return 8.54858e-6 * (150 + 850 * command) ** 2


@pytest.fixture(scope="module")
def controller():
    with Controller(
        with_rate_lag(X500), dataclasses.replace(SLALOM.controller, learn_torque=False)
    ) as controller:
        yield controller


def on_the_ground(controller, boxes=(), **options):
    px4 = Autopilot(controller, X500, x500_thrust, **options)
    px4.loop.pending.see([Sighting(("test", i), box) for i, box in enumerate(boxes)], 0.0, detections=False)
    px4.fly(0.1)
    return px4


def hovering(controller, boxes=(), **options):
    px4 = on_the_ground(controller, boxes, takeoff_height=1.0, takeoff_speed=2.0, **options)
    px4.adapter.takeoff()
    px4.fly(6, until=lambda: px4.phases[-1] == "flying")
    px4.fly(1)
    assert px4.phases[-1] == "flying"
    return px4


def events(px4):
    return " ".join(event.text for event in px4.events.take_current())


@pytest.mark.parametrize("output", ["body_rates", "motors"])
def test_take_off_slalom_hover_and_landing(controller, output):
    px4 = on_the_ground(controller, SLALOM.obstacles, bounds=SLALOM.bounds, output=output, auto_takeoff=True)
    px4.adapter.aim(SLALOM.path)
    px4.fly(10, until=lambda: "flying" in px4.phases)
    assert px4.state.position == pytest.approx([0, 0, 2], abs=0.25)
    assert max(state.velocity[2] for state in px4.truth) < 1.3 * px4.options.takeoff_speed
    px4.fly(15, until=lambda: px4.state.position[0] > 1 and px4.loop.command.mode is Mode.HOVER)
    px4.fly(2)
    assert px4.state.position == pytest.approx([20, 0, 2], abs=0.05)  # a wrong thrust curve would sag
    assert np.abs([state.body_rates for state in px4.truth[-100:]]).max() < 0.05
    px4.adapter.land()
    px4.fly(6)

    assert px4.phases == [phase.value for phase in (*list(Phase)[1:], Phase.STANDBY)]
    assert px4.requests == [Request.OFFBOARD, Request.ARM, Request.LAND]
    assert np.diff(px4.heartbeats).max() < 0.1
    poses = zip(*((state.time, state.position, state.quaternion) for state in px4.truth), strict=True)
    assert Clearance(X500, SLALOM.obstacles).closest(*poses).distance > SLALOM.controller.margin / 2
    assert max(np.linalg.norm(state.velocity) for state in px4.truth) > 3


def test_nothing_is_sent_until_a_user_asks(controller):
    px4 = on_the_ground(controller)
    px4.adapter.aim(Path([[1, 1, 2]]))
    px4.fly(3)
    assert px4.heartbeats == px4.setpoints == px4.requests == []


def test_no_start_waits_for_odometry_to_return(controller, monkeypatch):
    px4 = on_the_ground(controller)
    monkeypatch.setattr(type(px4.loop), "silence", 1.0)
    with pytest.raises(Refused, match="odometry"):
        px4.adapter.takeoff()


def test_the_heartbeat_stops_with_the_commands_though_px4_lives(controller, monkeypatch):
    px4 = hovering(controller)
    monkeypatch.setattr(px4.loop, "fly", lambda *args, **kwargs: None)
    died = px4.time
    px4.fly(1)
    assert died - 0.1 < px4.heartbeats[-1] <= px4.setpoints[-1][0] <= died


def test_a_controller_that_only_falls_back_is_relieved_by_px4(controller, monkeypatch):
    px4 = hovering(controller)
    monkeypatch.setattr(controller, "step", lambda state, age: controller.fallback(state.time, state))
    px4.fly(0.6)
    assert px4.heartbeats[-1] > px4.time - 0.1
    px4.fly(1.2)
    assert px4.heartbeats[-1] < px4.time - 0.2
    assert px4.requests[-1] is Request.HOLD


def test_a_pilot_silences_it_until_it_is_asked_to_take_over(controller):
    px4 = hovering(controller)
    px4.adapter.aim(Path([[9, 0, 1]]))
    px4.nav_state, switched = POSITION_MODE, px4.time
    px4.tell()
    px4.fly(1)
    assert px4.heartbeats[-1] <= switched

    px4.adapter.take_over()
    px4.fly(2, until=lambda: px4.nav_state != POSITION_MODE)
    assert px4.setpoints[-1][0] <= switched < px4.heartbeats[-1]
    px4.fly(1.5)
    assert px4.adapter.offboard.phase is Phase.FLYING
    assert px4.state.position == pytest.approx([0, 0, 1], abs=0.15)  # the old goal is forgotten


def test_an_estimator_reset_causes_no_lunge(controller):
    px4 = hovering(controller)
    before, first = px4.state.position, len(px4.truth)
    px4.estimate_error, px4.resets = np.array([2.0, 0, -1.0]), 1
    px4.fly(1.5)
    assert max(np.linalg.norm(state.position - before) for state in px4.truth[first:]) < 0.1
    assert max(tilt_of(state.quaternion) for state in px4.truth[first:]) < np.radians(2)
    assert "reset" in events(px4)


def test_a_reset_in_the_climb_does_not_change_where_it_ends(controller):
    px4 = on_the_ground(controller, takeoff_height=1.5, takeoff_speed=2.0)
    px4.adapter.takeoff()
    px4.fly(6, until=lambda: px4.state.position[2] > 0.3)
    px4.estimate_error, px4.resets = np.array([1.0, 0, 2.0]), 1
    px4.fly(2.5)
    assert px4.state.position == pytest.approx([0, 0, 1.5], abs=0.1)


@pytest.mark.parametrize("target", [Path([[1, 0, 0]]), FlatPath([[0, 0, 0], [1, 0, 0]])])
def test_a_target_that_was_given_on_the_ground_is_flown_at_take_off_height(controller, target):
    px4 = on_the_ground(controller, takeoff_height=1.0, takeoff_speed=2.0)
    px4.adapter.aim(target)
    px4.adapter.takeoff()
    px4.fly(8, until=lambda: px4.state.position[0] > 0.9)
    assert px4.state.position == pytest.approx([0.9, 0, 1], abs=0.15)


def test_it_hovers_rather_than_land_on_a_box(controller):
    px4 = hovering(controller)
    table = Box([0, 0, 0.2], [1, 1, 0.4], name="table")
    px4.adapter.aim(Path([[0, 0, 1.5]]))
    px4.fly(1)
    px4.loop.pending.see([Sighting(("test", 0), table)], px4.time, detections=False)
    px4.fly(0.05)
    px4.adapter.land()
    px4.fly(3, until=lambda: px4.phases[-1] != "stopping")
    assert px4.phases[-2:] == ["stopping", "flying"]
    assert "table" in events(px4)


def test_shutting_down_hands_the_vehicle_to_hold(controller):
    px4 = hovering(controller)
    px4.adapter.close()
    assert px4.requests[-1] is Request.HOLD
    assert px4.setpoints[-1][1] is px4.adapter.setpoints.neutral


def test_a_stick_and_a_trajectory_count_only_in_flight(controller):
    px4 = on_the_ground(controller, takeoff_height=1.0, takeoff_speed=2.0)
    for order in (Stick([1, 0, 0]), Trajectory([0], [[5, 5, 1]])):
        px4.adapter.aim(order)
        assert "not flying" in events(px4)
    px4.adapter.takeoff()
    px4.fly(6, until=lambda: px4.phases[-1] == "flying")
    px4.fly(1)
    assert px4.state.position == pytest.approx([0, 0, 1], abs=0.15)
    px4.adapter.aim(Trajectory([0, 2], [[0, 0, 1], [2, 0, 1]], np.zeros((2, 3))))
    px4.fly(1)
    assert px4.state.position == pytest.approx([1, 0, 1], abs=0.2)
    for _ in range(15):
        px4.adapter.aim(Stick([0, 1, 0]))
        px4.fly(0.1)
    assert px4.state.velocity == pytest.approx([0, 1, 0], abs=0.2)


def test_without_gps_it_takes_off_though_px4_could_not_arm_in_hold_and_leaves_by_land(controller):
    px4 = Autopilot(controller, X500, x500_thrust, auto_takeoff=True, takeoff_height=0.5)
    px4.has_gps = False
    px4.fly(8, until=lambda: "flying" in px4.phases)
    px4.adapter.close()
    assert px4.requests == [Request.OFFBOARD, Request.ARM, Request.LAND]


def test_with_gps_auto_takeoff_waits_for_the_preflight_checks(controller, monkeypatch):
    px4 = Autopilot(controller, X500, x500_thrust, auto_takeoff=True)
    monkeypatch.setattr(px4, "tell", lambda: px4.adapter.on_report(Report.with_status, status(can_arm=False)))
    px4.fly(4)
    assert px4.phases == []
    assert "preflight" in events(px4)


def test_px4_is_kept_idling_until_the_climb_is_planned_and_no_longer(controller, monkeypatch):
    px4 = on_the_ground(controller)
    px4.adapter.takeoff()
    with monkeypatch.context() as planning:
        planning.setattr(px4.loop, "fly", lambda *args, **kwargs: None)
        px4.fly(3.5)
    assert px4.phases[-1] == "climbing"
    px4.adapter.await_first_plan()
    assert px4.heartbeats[-1] == px4.time
    px4.fly(0.1)
    beats = len(px4.heartbeats)
    px4.adapter.await_first_plan()
    assert len(px4.heartbeats) == beats


def test_a_vehicle_that_has_fallen_over_is_left_with_idle_rotors_and_disarmed(controller, monkeypatch):
    px4 = hovering(controller)
    monkeypatch.setattr(px4, "_move", lambda: None)
    px4.state = dataclasses.replace(px4.state, quaternion=quaternion_from_rpy([1.4, 0, 0]))
    fell = px4.time
    px4.fly(1.5)
    assert not px4.armed
    assert px4.setpoints[-1][1] is px4.adapter.setpoints.idle
    assert max(px4.setpoints[-1][0], px4.heartbeats[-1]) < fell + 0.6


@pytest.mark.parametrize(
    ("deviation", "lost", "passes"), [(0.005, False, True), (0.2, False, False), (0.005, True, False)]
)
def test_a_gap_is_flown_only_on_a_good_estimate(controller, deviation, lost, passes):
    wall = make_scenario((0, 0, 1), [(7, 0, 1)], window((5, 0, 1.5), 1.9, 2.6)).obstacles
    px4 = hovering(controller, wall, bounds=Bounds([-3, -3, 0], [10, 3, 3]))
    px4.variance = deviation**2
    px4.adapter.aim(Path([[7, 0, 1]]))
    px4.fly(0.3)
    px4.source_is_lost = lost
    px4.fly(4)
    assert (px4.state.position[0] > 5) == passes
    assert (px4.loop.command.mode is Mode.BLOCKED) != passes
    poses = zip(*((state.time, state.position, state.quaternion) for state in px4.truth), strict=True)
    assert Clearance(X500, wall).closest(*poses).distance > 0


@pytest.mark.parametrize("has_gps", [True, False])
def test_with_no_source_of_position_left_it_holds_until_one_returns(controller, has_gps):
    px4 = hovering(controller)
    px4.has_gps = has_gps
    px4.adapter.aim(Path([[10, 0, 1]], speed=3))
    px4.fly(1)
    px4.source_is_lost = True
    px4.fly(2.5)
    assert (px4.state.position[0] < 5) != has_gps
    assert bool(px4.loop.pending.position_fault) != has_gps
    px4.source_is_lost = False
    px4.fly(4)
    assert px4.state.position[0] == pytest.approx(10, abs=0.2)
