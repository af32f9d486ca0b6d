"""How near a solution of the first study comes to the true boxes, at its nodes and between them."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.avoidance.hulls import Hull, paper_hull
from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model import paper_model as model
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.studies.paper.corridor_problem import BOXES, CORRIDORS, ENVELOPE, SHARED
from rcoa_nmpc.studies.paper.corridors import Record
from rcoa_nmpc.studies.paper.shooting import INPUTS
from rcoa_nmpc.world.box import Box

#: Samples in an interval, which makes them at most 1 ms apart.
SUBSTEPS = 60
#: m. A hull deeper than this in a box has clipped it.
CLIP = 1e-3


@dataclass(frozen=True)
class Clearances:
    """In metres, negative inside a box: of the physical vehicle, and of the cell's own hull."""

    vehicle_at_nodes: float
    vehicle_between: float
    hull_at_nodes: float
    hull_between: float


def measure(record: Record) -> Clearances:
    """The clearances of a solved cell. Between nodes, the model is flown from each node with its inputs."""
    nodes, inputs = np.array(record.states), np.array(record.inputs)
    vehicle, hull = Clearance(load_vehicle("paper"), BOXES), paper_hull(record.cell.hull)
    vehicle_gaps, hull_gaps = [], []
    for states in (nodes, _fly(nodes, inputs, record.cell.horizon / len(inputs))):
        positions = model.FLIP * states[:, model.POSITION_NED]
        rotations = Rotation.from_euler("xyz", model.FLIP * states[:, model.EULER_ANGLES])
        quaternions = np.roll(rotations.as_quat(), 1, axis=1)
        vehicle_gaps.append(vehicle.closest(np.zeros(len(states)), positions, quaternions).distance)
        hull_gaps.append(
            min(float(separation(hull, positions, rotations.as_matrix(), box).min()) for box in BOXES)
        )
    return Clearances(*vehicle_gaps, *hull_gaps)


def keeps_corridor(record: Record) -> bool | None:
    """Whether the path is beyond its corridor's face, midway along the boxes. None without one face."""
    if record.cell.corridor not in SHARED:
        return None
    (face,), (center, size) = CORRIDORS[record.cell.corridor].faces, ENVELOPE
    offsets = model.FLIP * np.array(record.states)[:, model.POSITION_NED] - center
    axis = "xyz".index(face[1])
    midway = offsets[np.abs(offsets[:, 0]).argmin(), axis]
    return bool((midway if face[0] == "+" else -midway) > size[axis] / 2 - CLIP)


def separation(hull: Hull, positions: Array, rotations: Array, box: Box) -> Array:
    """For each pose, the widest gap along the 15 separating axes of two boxes.

    In overlap it is minus the exact depth, which FCL does not give for flat shapes. Apart, it is
    a lower bound on the distance.
    """
    turns = rotations if hull.body_fixed else np.broadcast_to(np.eye(3), rotations.shape)
    hull_axes = np.swapaxes(box.rotation.T @ turns @ np.array(hull.axes(np.eye(3))), 1, 2)
    box_axes = np.broadcast_to(np.eye(3), hull_axes.shape)
    crossed = np.cross(box_axes[:, :, None], hull_axes[:, None]).reshape(-1, 9, 3)
    axes = np.concatenate([box_axes, hull_axes, crossed], axis=1)
    lengths = np.linalg.norm(axes, axis=2)
    apart = np.abs(np.einsum("pai,pi->pa", axes, (positions - box.center) @ box.rotation))
    extents = np.abs(axes) @ box.size / 2 + np.abs(axes @ np.swapaxes(hull_axes, 1, 2)) @ hull.half_lengths
    return np.array(
        np.where(lengths > 1e-9, (apart - extents) / np.maximum(lengths, 1e-9), -np.inf).max(axis=1)
    )


def _fly(nodes: Array, inputs: Array, seconds: float) -> Array:
    state, held = ca.SX.sym("state", model.SIZE), ca.SX.sym("inputs", INPUTS)
    step = ca.Function("step", [state, held], [model.runge_kutta_step(state, held, seconds / SUBSTEPS)])
    return np.array(
        step.mapaccum(SUBSTEPS).map(len(inputs))(nodes[:-1].T, np.repeat(inputs, SUBSTEPS, axis=0).T)
    ).T
