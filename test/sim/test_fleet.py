"""Several vehicles at once: what each is told, and how contact between them is judged."""

import numpy as np
import pytest
from pd_controller import PdController
from pytest import approx

from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.hull import hull_radius
from rcoa_nmpc.sim.fleet import simulate_fleet
from rcoa_nmpc.sim.separation import least_separation
from rcoa_nmpc.sim.trace import Trace


class Listener(PdController):
    def set_obstacles(self, boxes, time):
        self.heard = [*getattr(self, "heard", []), (time, boxes)]


def swap(offset):
    """Two vehicles that fly blindly past each other."""
    text = "start: {{position: [{0}, {2}, 2]}}\npath: {{waypoints: [[{1}, {2}, 2]]}}\nduration: 8"
    scenarios = [parse_scenario(text.format(*ends)) for ends in ((-1, 1, 0), (1, -1, offset))]
    pilots = [Listener(each.vehicle, each.path.waypoints[0]) for each in scenarios]
    return simulate_fleet(scenarios, controllers=pilots), pilots


def test_vehicles_that_meet_have_collided():
    assert [result.outcome for result in swap(0.3)[0]] == ["collided"] * 2


def test_each_hears_of_the_other_as_it_was_a_tenth_of_a_second_ago():
    (ours, theirs), (pilot, _) = swap(1.0)
    assert (ours.outcome, theirs.outcome, ours.duration < 8) == ("arrived", "arrived", True)
    assert 0.54 < ours.min_clearance <= 0.55  # a lower bound, and the vehicles are 0.45 m wide
    assert [time for time, _ in pilot.heard[:20]] == approx(np.arange(20) / 10 - 0.1)
    for time, (box,) in pilot.heard[1:]:
        then = theirs.trace.state(np.abs(theirs.trace.times - time).argmin())
        assert (box.center, box.velocity) == (approx(then.position), approx(then.velocity))
        assert box.size == approx([2 * hull_radius(ours.scenario.vehicle)] * 3)


@pytest.mark.parametrize(("height", "gap"), [(0.1, 0.06), (0.03, -0.01)])
def test_one_may_pass_closely_over_the_other(height, gap):
    def level(xs, z):
        states = np.array([[x, 0, z, 1, *[0] * 13] for x in xs])
        return Trace(np.linspace(0, 1, len(xs)), states, np.full(len(xs), "avoid"))

    closest = least_separation(
        load_vehicle("paper"), level(np.linspace(-1, 1, 201), height), level([0, 0], 0)
    )
    assert closest.distance == approx(gap, abs=1e-3)
