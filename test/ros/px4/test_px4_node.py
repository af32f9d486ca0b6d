"""The PX4 node on real DDS with the real message types. The test plays PX4."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from rig import at, quality  # first: it skips this module without ROS
from sensor_messages import cloud, wall

# isort: split
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.ros.conversions import odometry_from_state

needs_px4_msgs = pytest.mark.skipif(not importlib.util.find_spec("px4_msgs"), reason="needs px4_msgs")
AS_PX4_PUBLISHES = quality(reliable=False, latched=True)
AS_PX4_SUBSCRIBES = quality(reliable=False)


class Px4:
    """It stands still on the ground and grants every request."""

    def __init__(self, rig, status_topic="vehicle_status_v1", prefix=""):
        from px4_msgs import msg

        self.rig, self.msg = rig, msg
        self.odometry = msg.VehicleOdometry(pose_frame=1, velocity_frame=1, q=[1.0, 0.0, 0.0, 0.0])
        self.odometry.position = [1.0, 2.0, -3.0]
        self.status = msg.VehicleStatus(system_id=7, nav_state=4, arming_state=1, pre_flight_checks_pass=True)
        self._publishers = [
            (rig.peer.create_publisher(type(message), f"{prefix}fmu/out/{topic}", AS_PX4_PUBLISHES), message)
            for topic, message in [("vehicle_odometry", self.odometry), (status_topic, self.status)]
        ]
        self.requests = self.listen(msg.VehicleCommand, "vehicle_command")
        self.heartbeats = self.listen(msg.OffboardControlMode, "offboard_control_mode")

    def listen(self, message_type, topic):
        return self.rig.listen(message_type, f"fmu/in/{topic}", AS_PX4_SUBSCRIBES)

    def tick(self):
        self.odometry.timestamp_sample += 20_000
        for request in self.requests[-1:]:
            if (request.command, request.param1, request.param2) == (176, 1, 6):
                self.status.nav_state = 14
            elif (request.command, request.param1) == (400, 1):
                self.status.arming_state = 2
        for publisher, message in self._publishers:
            publisher.publish(message)


def start(rig, **parameters):
    from rcoa_nmpc.ros.px4.node import Px4Node

    return rig.start(rig.build(Px4Node, **{"vehicle": "sih", "planner": False, **parameters}))


@needs_px4_msgs
@pytest.mark.parametrize(
    ("output", "status_topic"), [("body_rates", "vehicle_status"), ("motors", "vehicle_status_v1")]
)
def test_a_take_off_reaches_px4_under_either_name_of_its_status(rig, output, status_topic):
    px4 = Px4(rig, status_topic)
    if output == "motors" and not hasattr(px4.msg.OffboardControlMode, "direct_actuator"):
        with pytest.raises(InputError, match=r"1\.15 or later"):
            start(rig, output=output)
        return
    node = start(rig, output=output, rate_lag=[0.07, 0.0, 0.0])
    assert node.controller.vehicle.rate_lag == pytest.approx([0.07, 0.079, 0.375], abs=0.001)
    assert node.controller.settings.learn_torque == (output == "motors")
    assert node.controller.settings.delay == (0.0 if output == "motors" else 0.012)
    rates = px4.listen(px4.msg.VehicleRatesSetpoint, "vehicle_rates_setpoint")
    motors = px4.listen(px4.msg.ActuatorMotors, "actuator_motors")
    thrusts = px4.listen(px4.msg.VehicleThrustSetpoint, "vehicle_thrust_setpoint")
    phases, states = (
        rig.listen(String, "flight_phase", quality(latched=True)),
        rig.listen(Odometry, "odometry"),
    )
    assert "odometry" in rig.call("takeoff").message
    rig.until(lambda: states and not node.adapter.offboard.not_ready(), px4.tick)
    position = states[-1].pose.pose.position
    assert (position.x, position.y, position.z) == (2, 1, 3)
    assert px4.heartbeats == px4.requests == []

    rig.until(lambda: rig.call("takeoff").success, px4.tick)
    if output == "motors":
        rig.until(
            lambda: motors and thrusts and min(motors[-1].control[:4].mean(), -thrusts[-1].xyz[2]) > 0.49,
            px4.tick,
        )
        assert np.isnan(motors[-1].control[4:]).all()
        assert motors[0].control[:4].tolist() == [0, 0, 0, 0]
        assert not rates
    else:
        rig.until(lambda: rates and rates[-1].thrust_body[2] < -0.49, px4.tick)
        assert not motors
    rig.until(lambda: "climbing" in [phase.data for phase in phases], px4.tick)
    assert {(r.target_system, r.from_external, r.timestamp) for r in px4.requests} == {(7, True, 0)}
    assert {(h.body_rate, getattr(h, "direct_actuator", False), h.position) for h in px4.heartbeats} == {
        (output == "body_rates", output == "motors", False)
    }


@needs_px4_msgs
def test_a_scenario_has_px4s_origin_at_the_top_of_the_legs_and_tf_says_so(rig):
    transforms = rig.listen(pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs").TFMessage, "tf")
    px4 = Px4(rig)
    px4.odometry.position = [1.0, 2.0, 0.0]
    start(rig, vehicle="x500", scenario="three_boxes")
    (transform,) = rig.until(lambda: transforms, px4.tick)[0].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "base_link")
    position = transform.transform.translation
    assert (position.x, position.y, position.z) == pytest.approx((2, 1, 0.227))


@needs_px4_msgs
def test_scans_count_once_the_take_off_is_over_and_on_px4s_clock(rig):
    px4, node = Px4(rig), start(rig, expected_sensors=1)
    scans = node.loop.pending.scans

    def tick():
        px4.tick()
        rig.publish("points", cloud(wall(8), "base_link", node.seconds()))

    rig.until(lambda: rig.call("takeoff").success, px4.tick)
    rig.until(lambda: node.loop.ticks and node.loop.pending.target is not None and scans._new, tick)
    assert (scans.count, scans.hold) == (0, "")
    px4.odometry.position[2] = -node.adapter.offboard.climb_goal[2]
    rig.until(lambda: scans.count and not scans.hold, tick)
    (scan,) = scans._latest.values()
    assert scan.position[:2] == pytest.approx([2, 1])
    assert 0 < scan.time <= node.loop.state.time < 1e6


@needs_px4_msgs
def test_silence_names_the_prefix_that_px4_uses(rig):
    px4 = Px4(rig, prefix="px4_1/")
    start(rig)
    assert "/fmu/out/vehicle_odometry" in rig.event("odometry", f"namespace:={rig.namespace}/px4_1", px4.tick)


@needs_px4_msgs
@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"vehicle": ""}, "name the vehicle"), ({"output": "rotors"}, "body_rates or motors")],
)
def test_bad_parameters_are_refused(rig, parameters, words):
    with pytest.raises(InputError, match=words):
        start(rig, **parameters)


@pytest.mark.parametrize(("node", "package"), [("px4", "px4_msgs"), ("gazebo", "actuator_msgs")])
def test_a_missing_message_package_gets_one_line(node, package):
    hide = f"import sys; sys.modules['{package}'] = None"
    program = f"{hide}; from rcoa_nmpc.ros.{node}.__main__ import main; exit(main())"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"error: {package} is not available")


@needs_px4_msgs
def test_outside_odometry_reaches_px4_and_its_loss_makes_the_state_uncertain(rig):
    px4, node = Px4(rig), start(rig)
    px4.odometry.position_variance = [1e-4, 4e-4, 1e-4]
    sent, states = (
        px4.listen(px4.msg.VehicleOdometry, "vehicle_visual_odometry"),
        rig.listen(Odometry, "odometry"),
    )
    assert rig.until(lambda: states, px4.tick)[0].pose.covariance[0] == pytest.approx(4e-4)

    def tick():
        px4.tick()
        rig.publish("external_odometry", odometry_from_state(at(node.seconds(), (2, 1, 3)), "map"))

    message = rig.until(lambda: sent, tick)[0]
    assert (message.position.tolist(), message.pose_frame) == ([1, 2, -3], 1)
    assert message.q == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5])
    assert np.isnan(message.velocity).all()
    assert message.timestamp_sample < 1e12  # on PX4's clock
    rig.event("external_odometry", "is lost", px4.tick)
    rig.until(lambda: states[-1].pose.covariance[0] > 0.01, px4.tick)
