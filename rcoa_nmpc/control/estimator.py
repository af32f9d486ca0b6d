"""Filter the odometry, learn how the vehicle differs from its file, and predict through the delay.

Two small Kalman filters run on what the commands should have done. One has the velocity, the external force
and an error in the thrust's effect. The other has, for each axis, the rate, the external torque and an error
in the torque's effect. A wrong mass or inertia thus stays known when the thrust changes quickly. A third,
of one state, learns how late the commands act, since an unknown delay is what most often upsets a fast loop.
"""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import (
    DISTURBANCE,
    MODEL,
    RotorSet,
    advance,
    matrix_in,
    nominal_effect,
    nominal_push,
)
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import (
    BODY_RATES,
    GRAVITY,
    POSITION,
    QUATERNION,
    RIGID_BODY,
    ROTOR_THRUSTS,
    VELOCITY,
)
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.problem import ANY_STATE
from rcoa_nmpc.solvers.calls import Call
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import COMMANDS_IN_FLIGHT, ControllerSettings

MEMORY = Layout(
    state=ANY_STATE, disturbance=DISTURBANCE.size, linear=49, angular=27, effect=4, late=1, doubt=1
)
#: `elapsed` is since the last reading, and `lead` is until the next command takes effect.
READING = Layout(body=RIGID_BODY.stop, time=1, elapsed=1, lead=1)
#: A command that was sent: when it begins and ends to act, and then its thrusts.
START, END, THRUSTS = 0, 1, slice(2, None)
TUNING = Layout(velocity_noise=1, rate_noise=1, learn_torque=1)
FOREVER = 1e18

# Standard deviations: at the start, and the growth in one second. The order is motion, disturbance, gain.
LINEAR_START, LINEAR_GROWTH = (0.1, 1.0, 0.12), (0.06, 0.3, 0.003)
ANGULAR_START, ANGULAR_GROWTH = (0.1, 1.5, 0.12), (0.15, 1.2, 0.003)
#: By how many seconds a command may come earlier or later than expected.
TIMING_DOUBT = 0.005
#: The same for how much later than `delay` the commands act, in seconds; and its range.
LATE_START, LATE_GROWTH, LATE_RANGE = 0.015, 0.001, (-0.005, 0.06)
POSITION_SMOOTHING = 0.03  # s
MAX_GAIN_ERROR, MAX_ACCELERATION = 0.5, 1.5 * GRAVITY
#: A reading that is this far from the prediction is a jump: in m, rad, m/s and rad/s.
JUMP = (0.5, 1.0, 5.0, 15.0)


class Estimator:
    """Fills `start` and `disturbance` of a problem."""

    def __init__(self, data: ProblemData, settings: ControllerSettings) -> None:
        self._data = data
        self.reading, self._memory = np.zeros(READING.size), np.zeros(MEMORY.size)
        #: Each rotor's thrust at the time of the reading, if it follows its commands.
        self.thrusts = self._memory[MEMORY.state][: data.rotors.state_size][ROTOR_THRUSTS]
        self._sent = np.zeros((COMMANDS_IN_FLIGHT, THRUSTS.start + data.rotors.number))  # the newest first
        #: A cell. From 1 on, the last reading was a jump, after which only `restart` will do.
        self.jump = np.zeros(1)
        tuning = TUNING.pack(
            velocity_noise=settings.velocity_noise,
            rate_noise=settings.rate_noise,
            learn_torque=settings.learn_torque,
        )
        #: Takes the `reading`.
        self.update = _kernel(data.rotors).bind(
            [self.reading, self._memory, self._sent.reshape(-1), tuning, data.model],
            [self._memory, data.start, data.disturbance, self.jump],
        )
        self._given = np.zeros(1 + data.rotors.number)
        self._record = self.recorder(self._given[1:], self._given[:1])

    @property
    def lateness(self) -> float:
        """By how many seconds the commands seem to act later than the settings and the vehicle's file say."""
        return self._memory.item(MEMORY.late.start)

    def restart(self) -> None:
        """Begin from the `reading`, knowing nothing else, with the rotors at hover."""
        hover = self._data.allocation.hover
        state = np.append(self.reading[READING.body], hover)
        first = state[QUATERNION][np.abs(state[QUATERNION]).argmax()]
        state[QUATERNION] *= np.sign(first) / np.linalg.norm(state[QUATERNION])
        self._memory[...] = MEMORY.pack(state=state, effect=(GRAVITY, 0.0, 0.0, 0.0), doubt=LATE_START**2)
        self._doubt_all()
        self._sent[...] = 0.0
        self._sent[0] = (-FOREVER, FOREVER, *hover)
        self.reading[READING.elapsed] = 0.0
        self.update()

    def relearn(self) -> None:
        """The model has changed, and now explains the torque that was learnt."""
        disturbance = self._memory[MEMORY.disturbance]
        disturbance[DISTURBANCE.angular_acceleration] = disturbance[DISTURBANCE.gain_error][1:] = 0.0
        self._data.disturbance[...] = disturbance
        self._memory[MEMORY.effect] = self._data.allocation.gain @ self.thrusts
        self._doubt_all()

    def _doubt_all(self) -> None:
        self._memory[MEMORY.linear] = np.diag(np.repeat(LINEAR_START, (3, 3, 1)) ** 2).ravel()
        self._memory[MEMORY.angular] = np.tile(np.diag(np.square(ANGULAR_START)), 3).ravel(order="F")

    def recorder(self, thrusts: Array, effective_time: Array) -> Call:
        """A call that notes the command in these arrays, and when it reaches the rotors. Make it ahead."""
        sent = self._sent.reshape(-1)
        return _record_kernel(len(thrusts)).bind([sent, thrusts, effective_time], [sent])

    def record(self, thrusts: Array, effective_time: float) -> None:
        """The same, for one command."""
        self._given[...] = (effective_time, *thrusts)
        self._record()


@cache
def _record_kernel(count: int) -> Kernel:
    sent = ca.SX.sym("sent", THRUSTS.start + count, COMMANDS_IN_FLIGHT)
    thrusts, time = ca.SX.sym("thrusts", count), ca.SX.sym("time")
    earlier = sent[:, :-1]
    earlier[END, 0] = start = ca.fmax(time, sent[START, 0])
    after = ca.horzcat(ca.vertcat(start, FOREVER, thrusts), earlier)
    return Kernel("record", [ca.vec(sent), thrusts, time], [after], single=True)


def _mean_command(sent: ca.SX, start: ca.SX, seconds: ca.SX) -> ca.SX:
    end = start + ca.fmax(seconds, 1e-5)
    overlap = ca.fmax(ca.fmin(sent[END, :], end) - ca.fmax(sent[START, :], start), 0) + 1e-30
    return sent[THRUSTS, :] @ overlap.T / ca.sum2(overlap)


def _kalman(
    covariance: ca.SX, influence: ca.SX, growth: ca.SX, surprise: ca.SX, noise: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The correction and the new covariance. The first states are measured; the rest act on them."""
    measured, size = influence.shape[0], covariance.shape[0]
    transition = ca.SX.eye(size)
    transition[:measured, measured:] = influence
    covariance = transition @ ca.triu2symm(ca.triu(covariance)) @ transition.T + ca.diag(growth)
    correction = ca.SX.zeros(size)
    for axis in range(measured):
        column = covariance[:, axis]
        gain = column * (1 / (column[axis] + noise**2))
        correction += gain * (surprise[axis] - correction[axis])
        covariance = ca.triu2symm(ca.triu(covariance - gain @ column.T))
    return correction, covariance


def _lateness(memory: ca.SX, effect: ca.SX, rate_surprise: ca.SX, tuning: ca.SX) -> tuple[ca.SX, ca.SX]:
    """How late the commands act, and the variance of that. To first order it also covers a wrong rotor lag.

    A change of torque that comes late leaves the rates short by the change times the lateness.
    """
    influence = tuning[TUNING.learn_torque] * (memory[MEMORY.effect] - effect)[1:]
    # A large surprise is more likely a wrong inertia or a knock, so it counts for less.
    variance = 8 * tuning[TUNING.rate_noise] ** 2 + (TIMING_DOUBT * influence) ** 2 + rate_surprise**2
    doubt = 1 / (1 / memory[MEMORY.doubt] + ca.sum1(influence**2 / variance))
    late = memory[MEMORY.late] + doubt * ca.sum1(influence * rate_surprise / variance)
    return algebra.clip(late, *LATE_RANGE), doubt


def _filter(
    memory: ca.SX, body: ca.SX, elapsed: ca.SX, command: ca.SX, tuning: ca.SX, model: ca.SX, rotors: RotorSet
) -> tuple[ca.SX, ca.SX]:
    """The new memory, and the size of the surprise as a share of a jump."""
    before, disturbance = memory[MEMORY.state][: rotors.state_size], memory[MEMORY.disturbance]
    expected = advance(before, command, elapsed, model, disturbance, rotors.tilted)
    attitude = algebra.unit(body[QUATERNION]) * algebra.sign_of(
        ca.dot(body[QUATERNION], expected[QUATERNION])
    )
    surprise = body - expected[RIGID_BODY]
    middle = advance(before, command, elapsed / 2, model, disturbance, rotors.tilted)
    effect = nominal_effect(middle[ROTOR_THRUSTS], model)
    timing_doubt = (TIMING_DOUBT * (effect - memory[MEMORY.effect])) ** 2

    push = algebra.rotation(middle[QUATERNION])[:, 2] * effect[0]
    if rotors.tilted:
        push = algebra.rotation(middle[QUATERNION]) @ nominal_push(middle[ROTOR_THRUSTS], model)
    growth = elapsed * ca.DM(np.repeat(LINEAR_GROWTH, (3, 3, 1)) ** 2) + ca.vertcat(
        *[timing_doubt[0]] * 3, 0, 0, 0, 0
    )
    influence = elapsed * ca.horzcat(ca.SX.eye(3), push)
    linear, linear_covariance = _kalman(
        ca.reshape(memory[MEMORY.linear], 7, 7),
        influence,
        growth,
        surprise[VELOCITY],
        tuning[TUNING.velocity_noise],
    )

    corrections, covariances = [], []
    for axis, covariance in enumerate(ca.horzsplit(ca.reshape(memory[MEMORY.angular], 3, 9), 3)):
        growth = elapsed * ca.DM(np.square(ANGULAR_GROWTH)) + ca.vertcat(timing_doubt[1 + axis], 0, 0)
        influence = elapsed * ca.horzcat(1, effect[1 + axis])
        correction, covariance = _kalman(
            covariance, influence, growth, surprise[BODY_RATES][axis], tuning[TUNING.rate_noise]
        )
        corrections.append(correction)
        covariances.append(covariance)
    rates, torque, torque_gain = (row.T for row in ca.vertsplit(ca.horzcat(*corrections)))
    torque, torque_gain = tuning[TUNING.learn_torque] * torque, tuning[TUNING.learn_torque] * torque_gain
    velocity, force, thrust_gain = ca.vertsplit(linear, [0, 3, 6, 7])

    late, doubt = _lateness(memory, effect, surprise[BODY_RATES], tuning)
    state = ca.vertcat(
        expected[POSITION] + surprise[POSITION] * elapsed / (elapsed + POSITION_SMOOTHING),
        attitude,
        expected[VELOCITY] + velocity,
        ca.if_else(tuning[TUNING.learn_torque], expected[BODY_RATES] + rates, body[BODY_RATES]),
        expected[ROTOR_THRUSTS],
    )
    # No torque is believed that half of the rotors' range could not balance.
    span = model[MODEL.thrust_max] - model[MODEL.thrust_min]
    authority = ca.sum2(ca.fabs(matrix_in(model[MODEL.gain], 4, rotors.number)))[1:] * span / 4
    largest = DISTURBANCE.stack(
        acceleration_world=ca.DM([MAX_ACCELERATION] * 3),
        angular_acceleration=authority,
        gain_error=ca.DM([MAX_GAIN_ERROR] * 4),
    )
    learnt = disturbance + DISTURBANCE.stack(
        acceleration_world=force, angular_acceleration=torque, gain_error=ca.vertcat(thrust_gain, torque_gain)
    )
    errors = (
        surprise[POSITION],
        2 * (attitude - expected[QUATERNION]),
        surprise[VELOCITY],
        surprise[BODY_RATES],
    )
    jump = ca.sumsqr(ca.vertcat(*(error / size for error, size in zip(errors, JUMP, strict=True))))
    return MEMORY.stack(
        state=state,
        disturbance=algebra.clip(learnt, -largest, largest),
        linear=linear_covariance,
        angular=ca.horzcat(*covariances),
        effect=effect,
        late=late,
        doubt=doubt + elapsed * LATE_GROWTH**2,
    ), jump


@cache
def _kernel(rotors: RotorSet) -> Kernel:
    reading, memory, model = READING.symbol("reading"), MEMORY.symbol("memory"), MODEL.symbol("model")
    sent, tuning = (
        ca.SX.sym("sent", THRUSTS.start + rotors.number, COMMANDS_IN_FLIGHT),
        TUNING.symbol("tuning"),
    )
    time, elapsed, lead = reading[READING.time], reading[READING.elapsed], reading[READING.lead]
    command = _mean_command(sent, time - elapsed - memory[MEMORY.late], elapsed)
    learnt, jump = _filter(memory, reading[READING.body], elapsed, command, tuning, model, rotors)
    start, disturbance = learnt[MEMORY.state][: rotors.state_size], learnt[MEMORY.disturbance]
    time, lead = time - learnt[MEMORY.late], ca.fmax(lead + learnt[MEMORY.late], 0)
    for half in range(2):
        start = advance(
            start,
            _mean_command(sent, time + half * lead / 2, lead / 2),
            lead / 2,
            model,
            disturbance,
            rotors.tilted,
        )
    return Kernel(
        "estimate",
        [reading, memory, ca.vec(sent), tuning, model],
        [learnt, start, disturbance, jump],
        single=True,
    )
