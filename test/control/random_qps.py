"""Random linearised problems for any number of rotors, which need no kernel to be compiled."""

import contextlib
import math
from types import SimpleNamespace

import numpy as np

from rcoa_nmpc.model.dynamics import RotorSet
from rcoa_nmpc.model.state import QUATERNION
from rcoa_nmpc.solvers.dense_qp import DenseQp
from rcoa_nmpc.solvers.qp import StepStatus
from rcoa_nmpc.solvers.stages import SoftRows, Stages, transition_places
from rcoa_nmpc.solvers.stagewise_qp import StagewiseQp
from rcoa_nmpc.solvers.steps import STEP

NODES = 5


def random_qp(count, seed, compiled, crowding=0.0):
    """The data, the linearisation and their solver. `crowding` makes more of the soft rows bind."""
    random, rotors = np.random.default_rng(seed), RotorSet(count, False)
    size, both = rotors.state_size - 1, rotors.state_size - 1 + count
    data = SimpleNamespace(
        rotors=rotors,
        horizon=range(NODES),
        start=random.normal(0, 0.1, size + 1),
        states=np.zeros((NODES + 1, size + 1)),
        commands=np.zeros((NODES, count)),
        thrust_range=np.array([-0.5, 0.5]),
    )
    data.start[QUATERNION.start] = 1.0
    begin_again(data)
    roots = random.normal(size=(NODES, both, both)) / math.sqrt(both)
    forms = random.normal(size=(NODES, 1 + both, 1 + both))
    forms[:, 0], forms[:, 1:, 1:] = forms[:, :, 0], roots @ roots.transpose(0, 2, 1) + np.eye(both)

    def soft_rows(shape, first_state):
        rows = SoftRows(shape, first_state, np.array([1.0, 10.0]))
        with lines_of(rows) as lines:
            lines[...] = random.normal(size=lines.shape)
            lines[..., 0] += 3 - crowding
        return rows

    transitions = random.normal(0, 0.1, (NODES, size, 1 + both))
    on_steps = transitions[:, :, 1 + count :]
    on_steps[:, STEP.velocity.start :] += np.eye(size)[STEP.velocity.start :]
    on_steps[:, STEP.turn, : STEP.velocity.stop] = on_steps[:, STEP.body_rates, : STEP.velocity.stop] = 0.0
    lower = np.tril_indices(1 + both)
    linear = Stages(
        rotors, np.transpose(lower), soft_rows((NODES, 6, 1, 8), 0), soft_rows((NODES, 1, 4, 2), 6)
    )
    linear.transitions[...] = transitions[(slice(None), *transition_places(rotors).T)]
    linear.quadratics.set_items(forms[(slice(None), *lower)])
    linear.terminal[...] = np.eye(size, size + 1) + random.normal(0, 0.3, (size, size + 1))
    return data, linear, StagewiseQp(data, linear, 20, math.inf) if compiled else DenseQp(data, linear, 20)


def begin_again(data):
    data.states[...] = data.commands[...] = 0.0
    data.states[:, QUATERNION.start] = 1.0


@contextlib.contextmanager
def lines_of(rows):
    """By node, group and row, to be changed."""
    lines = rows.lines()
    yield lines
    rows.packed.set_items(lines.reshape(len(rows.packed.choice), -1))


def assert_it_takes_the_same_step_as_numpy(count, seed):
    (ours, _, compiled), (theirs, _, dense) = (random_qp(count, seed, kind) for kind in (True, False))
    assert compiled.step() == dense.step() == StepStatus.SOLVED
    np.testing.assert_allclose(ours.commands, theirs.commands, atol=1e-5)
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-5)
    np.testing.assert_allclose(abs(ours.commands).max(), 0.5)
