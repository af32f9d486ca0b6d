"""Refuse a state before any solver sees it."""

from __future__ import annotations

import math
from numbers import Real

from rcoa_nmpc.declare import LARGEST
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import State

MAX_SPEED, MAX_RATE, MAX_TIME = 200.0, 200.0, 1e11


def checked_body(state: State) -> list[float]:
    """The 13 numbers of the rigid body, or an `InputError` that names the field at fault."""
    try:
        position, quaternion = _floats(state.position), _floats(state.quaternion)
        velocity, rates = _floats(state.velocity), _floats(state.body_rates)
        if (len(position), len(quaternion), len(velocity), len(rates)) != (3, 4, 3, 3):
            fault = "a field has the wrong length"
        elif not (isinstance(state.time, (float, Real)) and abs(state.time) < MAX_TIME):
            fault = f"time is {state.time}"
        elif not math.hypot(*position) < LARGEST:
            fault = f"position is {position}"
        elif not 0.5 < math.hypot(*quaternion) < 2.0:
            fault = f"quaternion is {quaternion}, not of length 1"
        elif not math.hypot(*velocity) < MAX_SPEED:
            fault = f"velocity is {velocity}"
        elif not math.hypot(*rates) < MAX_RATE:
            fault = f"body rates are {rates}"
        else:
            return position + quaternion + velocity + rates
    except (AttributeError, TypeError, ValueError, OverflowError):
        fault = "it is not a State of numbers"
    raise InputError(f"bad state: {fault}")


def _floats(values: object) -> list[float]:
    try:
        return values.tolist()  # type: ignore[attr-defined,no-any-return]
    except AttributeError:
        return list(values)  # type: ignore[call-overload,no-any-return]
