"""Motion capture and /clock, or a scenario's sensors, made from the ground truth of a simulated PX4."""

import argparse
import collections
import math
import time

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from px4_msgs.msg import VehicleAttitude, VehicleLocalPosition
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sitl import attitudes_in_enu

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.conversions import header_of, pose_of, stamp_of
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.ros.polling import PolledSubscription
from rcoa_nmpc.ros.px4.topics import topic_name
from rcoa_nmpc.ros.simulator.sensor_publisher import SensorPublisher

NOISE = 0.002  # m, along each axis
ANGLE_NOISE = math.radians(0.2)  # about each axis
DELAY = 0.010  # s
CAPTURE_POLL, SCAN_POLL = 0.002, 0.01  # s


def listen_to_truth(node, name, message_type, callback):
    topic = topic_name(f"out/{name}_groundtruth", message_type)
    return PolledSubscription(
        node.create_subscription(
            message_type, topic, lambda message: callback(message), qos_profile_sensor_data
        )
    )


def true_states(node, origin, period):
    """Each true state as it comes, and None while there is none."""
    places, attitudes = collections.deque(maxlen=5), collections.deque(maxlen=5)
    subscriptions = [
        listen_to_truth(node, "vehicle_local_position", VehicleLocalPosition, places.append),
        listen_to_truth(node, "vehicle_attitude", VehicleAttitude, attitudes.append),
    ]
    while True:
        for subscription in subscriptions:
            subscription.poll()
        # PX4 thins each topic apart, so an attitude may be of the step before or after its position.
        while places and attitudes and attitudes[-1].timestamp_sample >= places[0].timestamp_sample:
            place = places.popleft()
            position = origin + np.array([place.y, place.x, -place.z])
            attitude = attitudes_in_enu(_attitude_at(place.timestamp_sample, attitudes))
            yield State(place.timestamp_sample * 1e-6, position, quaternion=np.roll(attitude.as_quat(), 1))
        yield None
        time.sleep(period)


def _attitude_at(stamp, attitudes):
    quaternions = np.array([each.q for each in attitudes], dtype=float)
    quaternions *= np.copysign(1.0, quaternions @ quaternions[-1])[:, None]
    stamps = [each.timestamp_sample for each in attitudes]
    return np.array([np.interp(stamp, stamps, column) for column in quaternions.T])


def captured(state, stamp, random):
    """A pose with no twist, as motion capture gives it."""
    turn = Rotation.from_rotvec(random.normal(0, ANGLE_NOISE, 3))
    quaternion = np.roll((turn * Rotation.from_quat(np.roll(state.quaternion, -1))).as_quat(), 1)
    message = Odometry(header=header_of("map", stamp), child_frame_id="base_link")
    message.pose.pose = pose_of(state.position + random.normal(0, NOISE, 3), quaternion)
    message.pose.covariance = np.diag([NOISE**2] * 3 + [ANGLE_NOISE**2] * 3).ravel()
    return message


def capture(node, origin, args):
    clock = node.create_publisher(Clock, "/clock", 1)
    poses = node.create_publisher(Odometry, "external_odometry", qos_profile_sensor_data)
    on_the_way, lost, random = collections.deque(), False, np.random.default_rng(args.seed)
    for state in true_states(node, origin, CAPTURE_POLL):
        if state is not None:
            now, lost = time.time(), lost or state.position[0] > args.range
            if not args.wall_clock:
                clock.publish(Clock(clock=stamp_of(state.time)))
            if not lost:
                stamp = now if args.wall_clock else state.time
                on_the_way.append((now + DELAY, captured(state, stamp, random)))
        while on_the_way and on_the_way[0][0] <= time.time():
            poses.publish(on_the_way.popleft()[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scans", action="store_true", help="be the scenario's sensors, and not the capture")
    parser.add_argument("--range", type=float, default=math.inf, help="the x at which the capture is lost")
    parser.add_argument("--wall-clock", action="store_true", help="stamp with it, and publish no /clock")
    args = parser.parse_args()
    scenario = load_scenario(args.scenario)
    origin = resting_place(scenario, scenario.vehicle)
    rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    node = rclpy.create_node("scans" if args.scans else "capture")
    if args.scans:
        sensors = SensorPublisher(node, scenario, args.seed)
        for state in filter(None, true_states(node, origin, SCAN_POLL)):
            sensors.publish_if_due(state)
    else:
        capture(node, origin, args)


if __name__ == "__main__":
    main()
