"""Symbolic quaternion algebra, in the order w, x, y, z."""

from __future__ import annotations

import casadi as ca

UP = ca.DM([0.0, 0.0, 1.0])


def product(left: ca.SX, right: ca.SX) -> ca.SX:
    """The Hamilton product."""
    return ca.vertcat(
        left[0] * right[0] - ca.dot(left[1:], right[1:]),
        left[0] * right[1:] + right[0] * left[1:] + ca.cross(left[1:], right[1:]),
    )


def conjugate(quaternion: ca.SX) -> ca.SX:
    """The inverse of a unit quaternion."""
    return ca.vertcat(quaternion[0], -quaternion[1:])


def rotation(quaternion: ca.SX) -> ca.SX:
    """The matrix from body to world. It ignores the norm, so an optimiser gains nothing by shrinking it."""
    w, x, y, z = ca.vertsplit(quaternion)
    s = 2 / ca.sumsqr(quaternion)
    xs, ys, zs = x * s, y * s, z * s
    return ca.blockcat(
        [
            [1 - (y * ys + z * zs), x * ys - w * zs, x * zs + w * ys],
            [x * ys + w * zs, 1 - (x * xs + z * zs), y * zs - w * xs],
            [x * zs - w * ys, y * zs + w * xs, 1 - (x * xs + y * ys)],
        ]
    )


def unit(vector: ca.SX) -> ca.SX:
    """The vector at length 1; zero stays zero."""
    return vector * (1 / ca.sqrt(ca.sumsqr(vector) + 1e-30))


def sign_of(value: ca.SX) -> ca.SX:
    """-1 or 1, never 0."""
    return 1 - 2 * (value < 0)


def clip(value: ca.SX, low: ca.SX | float, high: ca.SX | float) -> ca.SX:
    """Each element held within the range."""
    return ca.fmin(ca.fmax(value, low), high)


def support(points: ca.SX, direction: ca.SX) -> ca.SX:
    """How far the points, one a column, reach along a direction. Its derivative is quicker than `mmax`'s."""
    farthest, *others = ca.horzsplit(points)
    reach = ca.dot(farthest, direction)
    for point in others:
        along = ca.dot(point, direction)
        farthest, reach = farthest + (reach < along) * (point - farthest), ca.fmax(reach, along)
    return ca.dot(farthest, direction)


def attitude_error(quaternion: ca.SX, target: ca.SX) -> ca.SX:
    """The shortest turn from `target`, in its body frame: the axis times 2·sin(angle/2)."""
    error = product(conjugate(target), quaternion)
    return 2 * sign_of(error[0]) * error[1:]


def tilt_to(direction: ca.SX) -> ca.SX:
    """The shortest turn that takes `UP` to a unit vector, which must not point down."""
    return unit(ca.vertcat(1 + direction[2], -direction[1], direction[0], 0))


def attitude_for(up_axis: ca.SX, heading: ca.SX) -> ca.SX:
    """The attitude with this heading whose up axis is the given unit vector, which must not point down."""
    return product(tilt_to(up_axis), ca.vertcat(ca.cos(heading / 2), 0, 0, ca.sin(heading / 2)))


def twist_towards(attitude: ca.SX, other: ca.SX, axis: ca.SX | ca.DM) -> ca.SX:
    """The turn about a unit `axis` of the body that brings `attitude` nearest to `other`."""
    error = product(conjugate(attitude), other)
    error *= sign_of(error[0])
    return unit(ca.vertcat(error[0] + 1e-6, ca.dot(error[1:], axis) * axis))
