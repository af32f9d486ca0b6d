"""Notice a rotor that has stopped pushing, and name it.

The measured accelerations and each rotor's expected thrust pass through the same low-pass filter. Several
explanations then compete for the difference: nothing is wrong, one rotor is weak, one rotor is lost, a load
hangs off centre, or the vehicle is held still. A rotor is named once its loss has for some time been the best
of them by far. The two rotors of a coaxial pair differ only in yaw, so the verdict waits for that to tell.
"""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from rcoa_nmpc.control.estimator import READING, Estimator
from rcoa_nmpc.model import algebra
from rcoa_nmpc.model.dynamics import MODEL, matrix_in
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.model.state import BODY_RATES, GRAVITY, QUATERNION, RIGID_BODY, VELOCITY
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import ControllerSettings

#: The time constants of each of the filter's two stages, and of the steady error that is taken off, in s.
SMOOTHING, SETTLING = 0.03, 2.0
#: Standard deviations: of mass and inertia and of one rotor's thrust, as shares; and of the timing, in s.
GAIN_DOUBT, THRUST_DOUBT, TIMING_DOUBT = 0.15, 0.05, 0.015
#: The share of its thrust that a weak rotor lacks. The estimator copes with that.
WEAK = 0.2
#: The misfit that chance gives the right explanation.
CHANCE = 4.0
#: A load off centre explains any error in roll and pitch, and is charged this misfit for it.
OFF_CENTRE = 3.0
#: An explanation's lead over the next best runs from -1 to 1. What it has beyond `LEAST_LEAD` adds up, and
#: `PROOF` seconds of that name a rotor. Tuned against the slit, recovery and lost-rotor campaigns.
LEAST_LEAD, PROOF = 0.2, 0.015


@cache
def _memory_layout(count: int) -> Layout:
    """`measured` and `expected` have a column for each stage of the filter."""
    return Layout(body=RIGID_BODY.stop, thrusts=count, measured=8, expected=2 * count, bias=4, evidence=count)


class RotorMonitor:
    """Watches the estimator's readings, unless an autopilot's rate loop chooses the thrusts."""

    def __init__(self, data: ProblemData, estimator: Estimator, settings: ControllerSettings) -> None:
        self.lost: tuple[int, ...] = ()  #: in the order in which they were named
        self._data, self._estimator, self._parts = data, estimator, _memory_layout(data.rotors.number)
        self._memory = np.zeros(self._parts.size)
        self.evidence = np.zeros(1)  #: a cell, with the most against any rotor; beyond `PROOF`, `convict`
        self._watched = np.zeros(data.rotors.number)
        self._active = settings.learn_torque
        noise = np.array([settings.velocity_noise, *[settings.rate_noise] * 3])
        #: Takes the estimator's new reading.
        self.update = _kernel(data.rotors.number).bind(
            [estimator.reading, estimator.thrusts, self._memory, self._watched, noise, data.model],
            [self._memory, self.evidence],
        )

    @property
    def names(self) -> tuple[str, ...]:
        """Of the lost rotors."""
        return tuple(self._data.vehicle.rotors[index].name for index in self.lost)

    def restart(self) -> None:
        """Begin from the estimator's reading, taking the rotors that are left to have done their work."""
        thrusts = self._estimator.thrusts
        self._memory[...] = self._parts.pack(
            body=self._estimator.reading[READING.body],
            thrusts=thrusts,
            measured=np.tile(self._data.allocation.gain @ thrusts, 2),
            expected=np.tile(thrusts, 2),
        )
        self._watched[...] = self._active
        self._watched[list(self.lost)] = 0.0

    def convict(self) -> None:
        """Add the rotor with the most evidence against it to `lost`."""
        self.lost += (int(self._memory[self._parts.evidence].argmax()),)


def _measured_change(before: ca.SX, body: ca.SX, elapsed: ca.SX, model: ca.SX) -> ca.SX:
    """What the rotors seem to have added to the speed along the up axis, and to the body rates."""
    up = algebra.unit(algebra.rotation(before[QUATERNION])[:, 2] + algebra.rotation(body[QUATERNION])[:, 2])
    change, middle = body - before, (body + before) / 2
    against = GRAVITY * algebra.UP + model[MODEL.drag_per_mass][2] * middle[VELOCITY]
    rates = middle[BODY_RATES]
    coupling = model[MODEL.gyroscopic] * rates[[1, 2, 0]] * rates[[2, 0, 1]]
    return ca.vertcat(
        ca.dot(up, change[VELOCITY] + elapsed * against), change[BODY_RATES] - elapsed * coupling
    )


def _filtered(stages: ca.SX, integral: ca.SX, elapsed: ca.SX) -> ca.SX:
    """Both stages, after a step over which their input has this integral."""
    first, second = ca.horzsplit(ca.reshape(stages, -1, 2))
    first = (SMOOTHING * first + integral) / (SMOOTHING + elapsed)
    return ca.horzcat(first, (SMOOTHING * second + elapsed * first) / (SMOOTHING + elapsed))


def _leads(error: ca.SX, losses: ca.SX, variance: ca.SX, held: ca.SX) -> ca.SX:
    """By how far the loss of each rotor, a column of `losses`, explains the error better than all else."""
    weights = 1 / variance
    healthy = ca.dot(weights, error**2)
    shared, own = losses.T @ (weights * error), (losses**2).T @ weights
    lost, weak = (healthy + share * (2 * shared + share * own) for share in (1.0, WEAK))
    loaded = OFF_CENTRE + ca.dot(weights[[0, 3]], error[[0, 3]] ** 2)
    harmless, each = ca.mmin(ca.vertcat(healthy, weak, loaded, held)), ca.vertsplit(lost)
    rivals = ca.vertcat(*(ca.mmin(ca.vertcat(harmless, *each[:i], *each[i + 1 :])) for i in range(len(each))))
    return (rivals - lost) / (rivals + lost + CHANCE)


@cache
def _kernel(count: int) -> Kernel:
    parts, reading, model = _memory_layout(count), READING.symbol("reading"), MODEL.symbol("model")
    memory, noise = parts.symbol("memory"), ca.SX.sym("noise", 4)
    thrusts, watched = ca.SX.sym("thrusts", count), ca.SX.sym("watched", count)
    body, elapsed, gain = (
        reading[READING.body],
        reading[READING.elapsed],
        matrix_in(model[MODEL.gain], 4, count),
    )
    change = _measured_change(memory[parts.body], body, elapsed, model)
    measured = _filtered(memory[parts.measured], change, elapsed)
    expected = _filtered(memory[parts.expected], elapsed * (thrusts + memory[parts.thrusts]) / 2, elapsed)
    losses = gain @ ca.diag(expected[:, 1])
    error = measured[:, 1] - ca.sum2(losses) - memory[parts.bias]
    variance = (
        noise**2 * (elapsed + 1e-4) / (4 * SMOOTHING**3)
        + (GAIN_DOUBT * measured[:, 1]) ** 2
        + THRUST_DOUBT**2 * ca.sum2(losses**2)
        + (TIMING_DOUBT / SMOOTHING * gain @ (expected[:, 0] - expected[:, 1])) ** 2
    )
    held = ca.sumsqr(body[BODY_RATES] / noise[1:])
    leads = _leads(error, losses, variance, held)
    evidence = watched * ca.fmax(memory[parts.evidence] + elapsed * (leads - LEAST_LEAD), 0)
    bias = memory[parts.bias] + error * elapsed / (SETTLING + elapsed)
    after = parts.stack(
        body=body, thrusts=thrusts, measured=measured, expected=expected, bias=bias, evidence=evidence
    )
    inputs = [reading, thrusts, memory, watched, noise, model]
    return Kernel("rotor_monitor", inputs, [after, ca.mmax(evidence)], single=True)
