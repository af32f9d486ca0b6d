"""Share a load among more rotors than it takes."""

from __future__ import annotations

import daqp
import numpy as np

from rcoa_nmpc.declare import Array

#: A rotor can steer only if it hovers this share of the way from each of its limits towards the mean.
STEERING_ROOM = 0.05
_EQUALITY = 5  # DAQP's flag for such a row


def unit_rows(mixer: Array) -> Array:
    """Each row at length 1, so that nothing depends on the vehicle's size."""
    return np.asarray(mixer / np.maximum(np.linalg.norm(mixer, axis=1, keepdims=True), 1e-9))


def is_independent(mixer: Array) -> bool:
    """Whether the rotors can change each row's quantity on its own."""
    return bool(np.linalg.matrix_rank(unit_rows(mixer), tol=1e-3) == len(mixer))


def balanced_thrusts(
    mixer: Array, lift: float, limits: tuple[float, float], room: float = 0.0, avoided: Array | None = None
) -> Array | None:
    """The most even thrusts that give `lift` in the mixer's first row and zero in the others, if any do.

    They keep the share `room` from the limits, and give as little of the row `avoided` as they can.
    """
    count = mixer.shape[1]
    if not is_independent(mixer):
        return None
    mean, wanted = lift / count, np.zeros(len(mixer))
    wanted[0] = count / np.linalg.norm(mixer[0])
    low, high = (np.append(np.full(count, (1 - room) * limit / mean + room), wanted) for limit in limits)
    cost = np.eye(count)
    if avoided is not None:
        cost += 1e6 * np.outer(avoided, avoided) / max(float(avoided @ avoided), 1e-18)
    senses = np.repeat(np.array([0, _EQUALITY], dtype=np.intc), (count, len(mixer)))
    shares, _, flag, _ = daqp.solve(
        cost, np.zeros(count), np.array(unit_rows(mixer), order="C"), high, low, senses
    )
    return mean * np.asarray(shares) if flag > 0 and limits[0] < mean < limits[1] else None
