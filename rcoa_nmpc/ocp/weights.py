"""The weights of the flight and hover problems.

Each multiplies a residual in physical units, and the squares are integrated over time. Effort is measured as
acceleration and as a share of the hover thrust, so the same numbers suit vehicles of any size.
"""

from __future__ import annotations

import math

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.layout import Layout
from rcoa_nmpc.world.settings import ControllerSettings

WEIGHTS = Layout(
    position=3,  # per m, world frame
    attitude=3,  # per rad, about the target's body axes
    swing=1,  # on the cosine of the angle between the nose and the line of flight
    free_tilt=1,  # no weight, but the cosine of the tilt beyond which `TOPPLING` is paid
    velocity=3,  # per m/s, world frame
    body_rates=3,  # per rad/s
    effect=4,  # per m/s² along the up axis, and per rad/s² about each axis
    thrust=1,  # per hover thrust, on each rotor
    thrust_change=1,  # per hover thrust, between a rotor's command and its thrust
    terminal=1,  # on the regulator's cost-to-go at the last node
)
WEIGHT_SETS = Layout(flight=WEIGHTS.size, hover=WEIGHTS.size)

#: A flip is often the quickest way to turn, and seldom wanted. So the up axis pays this weight for pointing
#: further down than `free_tilt`, which is at most a tilt of 96°.
TOPPLING, ON_ITS_SIDE = 12.0, -0.1

#: Following a route. Height is cheap, because rolling hard takes more thrust than level flight.
FLIGHT = WEIGHTS.pack(
    position=(3.0, 3.0, 2.0),
    attitude=(0.6, 0.6, 1.5),
    free_tilt=ON_ITS_SIDE,
    velocity=(0.8, 0.8, 0.5),
    body_rates=(0.1, 0.1, 0.3),
    effect=(0.03, 0.012, 0.012, 0.012),
    thrust=0.08,
    thrust_change=0.08,
    terminal=1.0,
)
#: Coming to rest and staying there.
HOVER = WEIGHTS.pack(
    position=(3.0, 3.0, 3.0),
    attitude=(1.5, 1.5, 1.5),
    free_tilt=ON_ITS_SIDE,
    velocity=(1.2, 1.2, 1.0),
    body_rates=(0.15, 0.15, 0.3),
    effect=(0.05, 0.012, 0.012, 0.012),
    thrust=0.08,
    thrust_change=0.08,
    terminal=1.0,
)

#: Up to a slit the planner puts this weight on a `swing` beyond this angle, which keeps a camera on the slit.
SWING, FREE_SWING = 80.0, math.radians(20.0)

#: What is left of the weights on the heading and on its rate, once too few rotors work to hold it.
FREE_HEADING = (0.05, 1.0)

#: The linear and quadratic cost of a slack, for each node: on a face per m, on a limit per share of it.
FACE_PENALTY, LIMIT_PENALTY = (50.0, 2000.0), (3.0, 100.0)
#: What the planner multiplies the first by for a roll through a snug gap: at first, and once it is firm.
#: Tuned against the campaigns `thin_slit` and `envelope`.
SNUG_PENALTY = (4.0, 16.0)
#: Beyond this many metres, a position error costs in proportion, not squared.
POSITION_KNEE = 1.0


def emphasis(settings: ControllerSettings, holds_heading: bool = True) -> Array:
    """What the user's settings multiply each of the `WEIGHTS` by."""
    position, attitude, effort = settings.position_weight, settings.attitude_weight, settings.effort_weight
    heading, turning = (1.0, 1.0) if holds_heading else FREE_HEADING
    return WEIGHTS.pack(
        position=position,
        velocity=position,
        attitude=(attitude, attitude, heading * attitude),
        swing=attitude,
        free_tilt=1.0,
        body_rates=(attitude, attitude, turning * attitude),
        effect=effort,
        thrust=effort,
        thrust_change=effort,
        terminal=1.0,
    )


def weight_sets(settings: ControllerSettings, holds_heading: bool = True) -> Array:
    """The flight weights, and then the hover weights."""
    hover = HOVER * emphasis(settings, holds_heading)
    if not settings.planner:
        # With no long solution to follow, only the cost-to-go can make a short horizon stop a tumble.
        hover[WEIGHTS.terminal] *= 3.0
    return WEIGHT_SETS.pack(flight=FLIGHT * emphasis(settings, holds_heading), hover=hover)
