"""A plain geometric controller, so that the simulator can be tested without the real one."""

import numpy as np

from rcoa_nmpc.control.command import Command, Mode
from rcoa_nmpc.model.frames import rotation_body_to_world


class PdController:
    """Flies straight at `target`, blind to obstacles, and always reports `mode`."""

    def __init__(self, vehicle, target, mode=Mode.HOVER):
        self.vehicle, self.target, self.mode = vehicle, np.array(target, dtype=float), mode
        self.unmix = np.linalg.inv(vehicle.mixer)

    def step(self, state):
        rotation = rotation_body_to_world(state.quaternion)
        wanted = np.clip(6 * (self.target - state.position) - 4.5 * state.velocity, -5, 5)
        wanted[2] += 9.81
        x, y, _ = rotation.T @ wanted / np.linalg.norm(wanted)
        torque = self.vehicle.inertia * (100 * np.array([-y, x, 0]) - 18 * state.body_rates)
        return Command(
            state.time, self.unmix @ [self.vehicle.mass * wanted @ rotation[:, 2], *torque], self.mode
        )
