"""A box's `pass` binds the paths that pass it, and no others."""

import pytest
from flights import bounds, ended, peak_tilt_deg
from scenarios import box, make_scenario

from rcoa_nmpc import simulate


def slit_at(x):
    return [
        box((x, -2.7, 3), (0.3, 5, 8), ["+y"]),
        box((x, 2.7, 3), (0.3, 5, 8), ["-y"]),
        box((x, 0, -0.5), (0.3, 0.4, 3), ["+z"]),
        box((x, 0, 5), (0.3, 0.4, 4), ["-z"]),
    ]


def fly(start, goal, obstacles):
    room = bounds((-5, -4, -10), (38, 4, 6))
    return simulate(make_scenario(start, [goal], obstacles, speed=1, vehicle="sih", bounds=room))


@pytest.mark.parametrize(
    ("start", "goal", "obstacles"),
    [
        ((0, 0, 0), (0, 0, 2), slit_at(15)),
        ((0, 0, 0), (0, 0, 2), slit_at(1.5)),
        ((0, 0, 2), (1, 0, 4), slit_at(15)),
        ((0, -1, 0.5), (0, 1, 0.5), slit_at(15)),
        ((0, 0, 0), (0, 0, 2), [box((15, 0, 1), (0.2, 4, 0.2), ["+y"])]),
    ],
    ids=["climb", "climb_at_the_wall", "steep_climb", "side_step", "climb_past_a_bar"],
)
def test_a_flight_that_does_not_pass_a_box_ignores_its_faces(start, goal, obstacles):
    result = ended(fly(start, goal, obstacles), "arrived")
    assert result.distance_flown < 2.4
    assert peak_tilt_deg(result) < 20


def test_a_path_that_would_go_over_a_box_still_goes_round_its_face():
    result = ended(fly((0, 0, 2), (5, 0, 2), [box((2.5, 0, 0), (0.3, 1, 1), ["+y"])]), "arrived")
    assert result.trace.positions[:, 1].max() > 0.8
