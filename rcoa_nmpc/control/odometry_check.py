"""Refuse a state before any solver sees it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from numbers import Real

import casadi as ca

from rcoa_nmpc.declare import LARGEST, Array
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, VELOCITY, State
from rcoa_nmpc.solvers.interpreter import field_reader

MAX_SPEED, MAX_RATE, MAX_TIME = 200.0, 200.0, 1e11
#: Each part of the rigid body, the open range of its length, and what is said of it outside that.
LENGTHS = (
    (POSITION, -1.0, LARGEST, "position is {}"),
    (QUATERNION, 0.5, 2.0, "quaternion is {}, not of length 1"),
    (VELOCITY, -1.0, MAX_SPEED, "velocity is {}"),
    (BODY_RATES, -1.0, MAX_RATE, "body rates are {}"),
)


def checked_body(state: State) -> list[float]:
    """The 13 numbers of the rigid body, or an `InputError` that names the field at fault."""
    try:
        position, quaternion = _floats(state.position), _floats(state.quaternion)
        velocity, rates = _floats(state.velocity), _floats(state.body_rates)
        if (len(position), len(quaternion), len(velocity), len(rates)) != (3, 4, 3, 3):
            fault = "a field has the wrong length"
        elif not (isinstance(state.time, (float, Real)) and abs(state.time) < MAX_TIME):
            fault = f"time is {state.time}"
        else:
            body = position + quaternion + velocity + rates
            for part, low, high, words in LENGTHS:
                if not low < math.hypot(*body[part]) < high:
                    fault = words.format(body[part])
                    break
            else:
                return body
    except (AttributeError, TypeError, ValueError, OverflowError):
        fault = "it is not a State of numbers"
    raise InputError(f"bad state: {fault}")


def plain_reader(body: Array, time: Array) -> Callable[[State], bool]:
    """A function that copies a state without judging its numbers. It returns False unless they are floats."""
    return field_reader(
        position=body[POSITION],
        quaternion=body[QUATERNION],
        velocity=body[VELOCITY],
        body_rates=body[BODY_RATES],
        time=time.reshape(()),
    )


def is_plausible(body: ca.SX, time: ca.SX) -> ca.SX:
    """Whether `checked_body` takes these numbers."""
    within = (
        (low < ca.norm_2(body[part])) * (ca.norm_2(body[part]) < high) for part, low, high, _ in LENGTHS
    )
    return reduce(ca.logic_and, within, ca.fabs(time) < MAX_TIME)


def _floats(values: object) -> list[float]:
    try:
        return values.tolist()  # type: ignore[attr-defined,no-any-return]
    except AttributeError:
        return list(values)  # type: ignore[call-overload,no-any-return]
