"""The campaign that draws all at once: the world, the speed, the plant's faults and the way of seeing."""

from __future__ import annotations

from functools import partial

import numpy as np

from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Setup, no_wreck, passes
from rcoa_nmpc.studies.campaigns.routes import KINDS, LIMITED_RANGE, with_a_way
from rcoa_nmpc.studies.campaigns.sensing import SENSORS
from rcoa_nmpc.studies.campaigns.worlds.woods import woods

WOODS, TRUNKS, WOODS_SPEEDS = (40.0, 14.0), 60, (2.0, 12.0)  # m, and m/s
#: Of all flights, these shares see by a sensor, and are told only of the near boxes.
SENSED, NEAR_ONLY = 0.05, 0.25
#: The least and the most of each of the plant's settings.
FAULTS = {
    "mass_scale": (0.9, 1.1),
    "inertia_scale": (0.9, 1.1),
    "position_noise": (0.0, 0.005),
    "velocity_noise": (0.0, 0.03),
    "attitude_noise_deg": (0.0, 0.2),
    "rate_noise": (0.0, 0.02),
    "dropout": (0.0, 0.01),
}
LAG_SCALES = (0.85, 1.15)
LONGEST_DELAY, DELAY_ERROR = 0.02, 0.005  # s
STRONGEST_WIND, GUSTINESS = 3.0, 0.1  # m/s, and as a share of the wind


def _everything(case: Case, seed: int, random: np.random.Generator) -> Setup:
    kind, seeing = random.choice([*KINDS, "woods"]), random.uniform()
    if kind in KINDS:
        setup = with_a_way(case, seed, random, kind=kind)
    else:
        speed = round(random.uniform(*WOODS_SPEEDS), 1)
        setup = Setup({"vehicle": case.vehicle} | woods(random, WOODS, TRUNKS, speed))
    setup.document.update(_faults(case, random))
    if seeing < SENSED:
        setup.document["sensors"] = [SENSORS[random.choice(list(SENSORS))]]
    elif seeing < SENSED + NEAR_ONLY:
        setup.document["plant"].update(LIMITED_RANGE)
    return setup


def _faults(case: Case, random: np.random.Generator) -> Document:
    """The controller is told only of the delay, and of that roughly."""
    vehicle, delay = load_vehicle(case.vehicle), round(random.uniform(0, LONGEST_DELAY), 3)
    plant: Document = {name: random.uniform(*ends) for name, ends in FAULTS.items()}
    plant["motor_lag"] = vehicle.motor_lag * random.uniform(*LAG_SCALES)
    plant["delay"] = max(delay + random.uniform(-DELAY_ERROR, DELAY_ERROR), 0.0)
    wind, bearing = random.uniform(0, (STRONGEST_WIND, 2 * np.pi))
    if any(vehicle.drag):
        plant |= {"wind": (wind * np.cos(bearing), wind * np.sin(bearing), 0), "gust": GUSTINESS * wind}
    return {"plant": plant, "controller": {"delay": delay}}


CAMPAIGNS = (
    Campaign(
        name="everything",
        summary="Each preset in any generated world, with every fault at once, and at times a sensor.",
        axes={"vehicle": tuple(shipped_names("vehicle"))},
        runs=1250,
        generate=_everything,
        criterion="no collision, and 99% of all arrive",
        meets=lambda case, runs: no_wreck(runs),
        meets_overall=partial(passes, least=0.99),
        shares_seeds=False,
    ),
)
