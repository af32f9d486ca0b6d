"""Random linearised problems for any number of rotors, which need no kernel to be compiled."""

import math
from types import SimpleNamespace

import numpy as np

from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.stages import REACH, SoftRows, Stages
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp

NODES = 5


def random_qp(count, seed, compiled, crowding=0.0):
    """The data, the linearisation and their solver. `crowding` makes more of the soft rows bind."""
    random, rotors = np.random.default_rng(seed), RotorSet(count, False)
    size, both = rotors.state_size, rotors.state_size + count
    data = SimpleNamespace(
        rotors=rotors,
        horizon=range(NODES),
        start=random.normal(0, 0.1, size),
        states=np.zeros((NODES + 1, size)),
        commands=np.zeros((NODES, count)),
        thrust_range=np.array([-0.5, 0.5]),
    )
    roots = random.normal(size=(NODES + 1, both, both)) / math.sqrt(both)
    hessians, gradients = (
        roots @ roots.transpose(0, 2, 1) + np.eye(both),
        random.normal(size=(NODES + 1, both)),
    )
    hessians[-1, size:] = hessians[-1, :, size:] = gradients[-1, size:] = 0.0

    def soft_rows(shape, first_state):
        rows = SoftRows(shape, first_state, np.array([1.0, 10.0]))
        rows.values[...] = random.normal(3 - crowding, 1, shape)
        rows.jacobians[...] = random.normal(size=(*shape, REACH))
        return rows

    dynamics = np.eye(size, both) + random.normal(0, 0.1, (NODES, size, both))
    defects = random.normal(0, 0.05, (NODES, size))
    linear = Stages(rotors, soft_rows((NODES, 6, 8), 0), soft_rows((NODES, 4, 2), 7))
    linear.dynamics[...], linear.defects[...] = dynamics, defects
    linear.hessians[...], linear.gradients[...] = hessians, gradients
    return data, linear, StagewiseQp(data, linear, 20, math.inf) if compiled else DenseQp(data, linear, 20)
