"""Problems for test_nlp.py, and the object that solves them in a child process."""

import numpy as np

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.ocp import weights
from rcoa_nmpc.ocp.data import ProblemData
from rcoa_nmpc.ocp.horizon import HORIZONS
from rcoa_nmpc.ocp.problem import TARGET
from rcoa_nmpc.ocp.slots import FACE, NODE_TIMING
from rcoa_nmpc.solvers.nlp import NonlinearProgramme

SPEED = 4.0


def flight(faces, slot_count, body_rates=(0.3, -0.2, 0.1), half_length=1.0):
    """Along x, off the line and pushed by a disturbance. Each face is a normal and its coordinate on it."""
    vehicle = load_vehicle("kingfisher")
    data = ProblemData(vehicle, HORIZONS["default"], slot_count=slot_count)
    for node, time in enumerate(data.horizon.times):
        state = np.zeros(data.rotors.state_size)
        state[POSITION], state[QUATERNION] = (SPEED * time, 0, 0), (1, 0, 0, 0)
        state[VELOCITY], state[ROTOR_THRUSTS] = (SPEED, 0, 0), vehicle.hover_thrusts
        data.states[node], data.targets[node] = state, TARGET.pack(state=state, weights=weights.FLIGHT)
    data.commands[...] = vehicle.hover_thrusts
    data.start[...] = data.states[0]
    data.start[POSITION], data.start[BODY_RATES] = (0, 0.05, -0.03), body_rates
    data.disturbance[...] = np.linspace(0.1, -0.05, len(data.disturbance))
    data.timing[:, NODE_TIMING.time] = data.horizon.times[1:, None]
    data.timing[:, NODE_TIMING.velocity] = (SPEED, 0, 0)
    for slot, (normal, face) in enumerate(faces):
        normal = np.divide(normal, np.linalg.norm(normal))
        data.slots[:, slot] = FACE.pack(
            axis=(1, 0, 0), normal=normal, origin=(7, 0, 0), half_length=half_length, face=face, slope=0.2
        )
    return data


class Solver:
    def solve(self, name, arguments, options):
        data = flight(**arguments)
        report = NonlinearProgramme(data, name, **options).solve()
        return report, data.states, data.commands
