"""What estimators make of the true state: each gives a message's linear and angular twist."""

import numpy as np
from scipy.spatial.transform import Rotation


def attitude(state):
    return Rotation.from_quat(np.roll(state.quaternion, -1))


def proper(state):
    return attitude(state).inv().apply(np.array(state.velocity)), state.body_rates


def empty(state):
    return np.zeros(3), np.zeros(3)


def world_velocity(state):
    return state.velocity, state.body_rates


def world_velocity_only(state):
    return state.velocity, np.zeros(3)


def all_in_the_world(state):
    return state.velocity, attitude(state).apply(np.array(state.body_rates))


def forward_right_down(state):
    linear, angular = proper(state)
    return linear * [1, -1, -1], angular * [1, -1, -1]


def euler_rates(state):
    """As Gazebo before 8.7: differences of roll, pitch and yaw, here over the last 10 ms."""
    before = attitude(state) * Rotation.from_rotvec(-0.01 * state.body_rates)
    change = attitude(state).as_euler("xyz") - before.as_euler("xyz")
    return proper(state)[0], ((change + np.pi) % (2 * np.pi) - np.pi) / 0.01


def spiking(size):
    """As Gazebo when its quaternion changes sign: a whole turn, averaged over ten steps of the physics."""

    def source(state):
        linear, angular = proper(state)
        return linear, angular + np.array([0, 0, size]) * (0 <= state.time % 0.5 - 0.4 < 6.29 / size)

    return source
