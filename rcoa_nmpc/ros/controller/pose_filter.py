"""Velocity and body rates from poses alone. It needs no ROS.

A bare difference of poses lags and is noisy. So a Kalman filter carries each on by what the commands
should have done, and measures the noise of the poses for itself.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.state import GRAVITY
from rcoa_nmpc.model.vehicle import Vehicle

REMEMBERED_COMMANDS = 64
NOISE_SAMPLES = 50  #: over which the noise is averaged
MODEL_DOUBT = 0.3  #: the share of a commanded change of rate that may not come about
#: A pose that is off by this many standard deviations, and by this many metres or radians more, has jumped.
JUMP_DEVIATIONS, LEAST_JUMP = 6.0, 0.02


class Tuning(NamedTuple):
    """Standard deviations, in metres or radians, and seconds."""

    noise: float  #: of a pose, until it has been measured
    rate: float  #: at the start
    bias: float  #: of the acceleration that the commands do not explain, at the start
    rate_growth: float  #: in one second
    bias_growth: float


LINEAR, ANGULAR = Tuning(0.01, 1.0, 2.0, 0.1, 1.0), Tuning(0.003, 1.0, 3.0, 0.3, 3.0)


class Effect(NamedTuple):
    """What an acceleration has added over an interval."""

    step: Array
    rate: Array


class ThrustHistory:
    """The accelerations that the last commands ask for, and from when. The rotors' lag counts as a delay."""

    def __init__(self, vehicle: Vehicle, delay: float) -> None:
        self._gain = vehicle.mixer / np.array([vehicle.mass, *vehicle.inertia])[:, None]
        self._delay, self._hover = delay + vehicle.motor_lag, vehicle.hover_thrusts
        self._sent: deque[tuple[float, Array]] = deque(maxlen=REMEMBERED_COMMANDS)

    def add(self, time: float, thrusts: Array) -> None:
        """Any thread may call it."""
        self._sent.append((time + self._delay, thrusts))

    def effect(self, start: float, end: float, first_up: Array, last_up: Array) -> tuple[Effect, Effect]:
        """Linear in the world frame, and angular. The body's up axis goes from `first_up` to `last_up`."""
        spans, thrusts, until = [], [], end
        for time, sent in [*reversed(self._sent.copy()), (-math.inf, self._hover)]:
            if time < until:
                spans.append((max(time, start), until))
                thrusts.append(sent)
                until = time
            if until <= start:
                break
        begins, ends = np.array(spans).T - start
        middles, wrench = (begins + ends) / 2, np.array(thrusts) @ self._gain.T
        linear = wrench[:, :1] * (first_up + np.outer(middles / (end - start), last_up - first_up))
        linear[:, 2] -= GRAVITY
        weights = (ends - begins) * np.array([end - start - middles, np.ones_like(middles)])
        return Effect(*weights @ linear), Effect(*weights @ wrench[:, 1:])


class PoseFilter:
    """For three axes alike: the offset from the last pose, the rate, and an unexplained acceleration."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._variance, self._samples = tuning, tuning.noise**2, 1
        self._state, self._covariance = np.zeros((2, 3, 3))
        self._steps: deque[tuple[Array, float]] = deque(maxlen=3)
        self._modelled_rate, self._jumped = np.zeros(3), False

    def forget(self) -> None:
        """Begin again at the next update."""
        self._steps.clear()

    def update(self, rate: Array, step: Array, seconds: float, commanded: Effect) -> Array:
        """The rate after the pose has moved by `step`. `rate` is the one before, to begin from."""
        tuning = self._tuning
        if not self._steps:
            self._begin(rate)
        transition = np.array([[1.0, seconds, seconds**2 / 2], [0.0, 1.0, seconds], [0.0, 0.0, 1.0]])
        state = transition @ self._state
        state[:2] += commanded
        doubt = tuning.rate_growth**2 * seconds + MODEL_DOUBT**2 * float(commanded.rate @ commanded.rate)
        spread = np.array([seconds / 2, 1.0, 0.0])
        covariance = transition @ self._covariance @ transition.T + doubt * np.outer(spread, spread)
        covariance += np.diag([doubt * seconds**2 / 12, 0.0, tuning.bias_growth**2 * seconds])
        surprise, variance = step - state[0], covariance[0, 0] + self._variance
        jumps = np.abs(surprise).max() > JUMP_DEVIATIONS * math.sqrt(variance) + LEAST_JUMP
        if jumps and self._jumped:  # twice running is no jump, but a wrong rate
            self._begin(step / seconds)
        elif jumps:
            state[0] = 0.0
            self._state, self._covariance = state, covariance
        else:
            gain = covariance[0] / variance
            self._state = state + np.outer(gain, surprise)
            self._state[0] -= step
            self._covariance = covariance - np.outer(gain, covariance[0])
        self._measure_noise(step, seconds, commanded)
        self._jumped = bool(jumps) and not self._jumped
        return self._state[1].copy()

    def _begin(self, rate: Array) -> None:
        self._state = np.array([np.zeros(3), rate, np.zeros(3)])
        self._covariance = np.diag([self._variance, self._tuning.rate**2, self._tuning.bias**2])

    def _measure_noise(self, step: Array, seconds: float, commanded: Effect) -> None:
        """From the third difference of the poses, less the commands' part. It has 20 times their variance."""
        self._steps.append(((step - commanded.step) / seconds - self._modelled_rate, seconds))
        self._modelled_rate = self._modelled_rate + commanded.rate
        if len(self._steps) == 3:
            (first, _), (second, _), (third, _) = self._steps
            difference = (first - 2 * second + third) * min(interval for _, interval in self._steps)
            # A jump must not pass for noise.
            variance = min(float(difference @ difference) / (3 * 20), 25 * self._variance + 1e-8)
            self._samples = min(self._samples + 1, NOISE_SAMPLES)
            self._variance += (variance - self._variance) / self._samples
