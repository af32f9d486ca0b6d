"""The times of a tick, and the compiled steps that move them on."""

from __future__ import annotations

import math
from functools import cache

import casadi as ca

from rcoa_nmpc.control.estimator import READING
from rcoa_nmpc.control.odometry_check import is_plausible
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model import algebra
from rcoa_nmpc.solvers.chain import cells
from rcoa_nmpc.solvers.kernel import Kernel
from rcoa_nmpc.world.settings import ControllerSettings

#: A longer silence than this, in seconds, is a restart.
LONGEST_GAP = 0.5
#: No more of a state's age than this is predicted through, in seconds.
OLDEST_STATE = 0.1
#: A problem that was posed ahead serves for a command within so many seconds of its time.
PUNCTUAL = 0.001


class TickClock:
    """Its arrays are cells. `admit` judges a reading and completes it; `advance` then goes on to it."""

    def __init__(self, reading: Array, settings: ControllerSettings) -> None:
        self.period_ms = round(1000 / settings.rate)  #: the usual shift
        own = cells(12)
        #: The last state's time, which is NaN until there is one; when the last command takes effect; when
        #: the horizon begins; and whether the problem is posed for the next state already.
        self.stamp, self.time, self.posed_for, self.anticipated = own[:4]
        #: Whether the problem must be posed; by how many seconds the horizon has moved, and how far that is
        #: from one period.
        self.unposed, self.shift, self.irregularity = own[4:7]
        #: Whether the reading's numbers can be a state's, and whether its time follows on the last one's.
        self.plausible, self.follows = own[7:9]
        self.age, delay, period = own[9:]
        flat = own.reshape(-1)
        self.admit = _admit_kernel().bind(
            [reading, self.stamp, self.age, delay], [reading[READING.elapsed.start :], flat[7:9]]
        )
        self.advance = _advance_kernel().bind([reading, flat[:4], period], [flat[:7]])
        self.stamp[0], delay[0], period[0] = math.nan, settings.delay, self.period_ms / 1000


@cache
def _admit_kernel() -> Kernel:
    reading, (stamp, age, delay) = READING.symbol("reading"), map(ca.SX.sym, ("stamp", "age", "delay"))
    elapsed, lead = reading[READING.time] - stamp, delay + algebra.clip(age, 0, OLDEST_STATE)
    verdicts = ca.vertcat(
        is_plausible(reading[READING.body], reading[READING.time]),
        ca.logic_and(elapsed >= 0, elapsed <= LONGEST_GAP),
    )
    return Kernel("admit", [reading, stamp, age, delay], [ca.vertcat(elapsed, lead), verdicts], single=True)


@cache
def _advance_kernel() -> Kernel:
    reading, times, period = READING.symbol("reading"), ca.SX.sym("times", 4), ca.SX.sym("period")
    _, before, posed_for, anticipated = ca.vertsplit(times)
    time = ca.fmax(reading[READING.time] + reading[READING.lead], before)
    unposed = ca.logic_not(ca.logic_and(anticipated, ca.fabs(time - posed_for) < PUNCTUAL))
    after = ca.vertcat(reading[READING.time], time, ca.if_else(unposed, time, posed_for), 0.0)
    moved = ca.vertcat(unposed, time - posed_for, ca.fabs(time - posed_for - period))
    return Kernel("advance", [reading, times, period], [ca.vertcat(after, moved)], single=True)
