"""Vehicles with their rotors in a ring, upright or tilted."""

import dataclasses
import math

from rcoa_nmpc import Rotor, load_vehicle

FIREFLY = load_vehicle("firefly")


def ring(count, cant_deg=0.0, forward_deg=0.0, **changes):
    """The Firefly's body. Neighbours are canted in opposite ways about their arms, and all lean forwards."""
    rotors = []
    for index in range(count):
        cos, sin = math.cos(math.tau * index / count), math.sin(math.tau * index / count)
        cant = math.tan(math.radians(cant_deg)) * (-1) ** index
        axis = (math.tan(math.radians(forward_deg)) - cant * sin, cant * cos, 1.0)
        rotors.append(Rotor(f"r{index}", (0.25 * cos, 0.25 * sin, 0.03), ("cw", "ccw")[index % 2], axis))
    return dataclasses.replace(FIREFLY, **{"rotors": rotors, "thrust_max": 44 / count, **changes})
