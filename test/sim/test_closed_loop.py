"""Slowdown, faults and the messages of boxes, on a clock that only the test moves."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from pd_controller import PdController
from pytest import approx

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.planning import planner_link
from rcoa_nmpc.sim import closed_loop
from rcoa_nmpc.sim.flight_computer import FlightComputer
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.world.plant_settings import PlantSettings

ROW = [f"{{name: b{x}, center: [{x}, 2, 2], size: [1, 1, 1]}}" for x in range(8)]


def scenario(plant="", boxes=(), duration=0.2):
    return parse_scenario(
        "start: {position: [0, 0, 2]}\npath: {waypoints: [[7, 0, 2]]}\n"
        f"duration: {duration}\nplant: {{{plant}}}\nobstacles: [{', '.join(boxes)}]"
    )


@pytest.fixture
def cpu(monkeypatch):
    clock = SimpleNamespace(seconds=0.0)
    for module in (closed_loop, planner_link):
        monkeypatch.setattr(module, "thread_time", lambda: clock.seconds)
    return clock


class Recorder(PdController):
    """Spends CPU time as it is told to, and keeps what it hears."""

    def __init__(self, flown, cpu, tick=0.0, setter=0.0):
        super().__init__(flown.vehicle, flown.path.waypoints[0])
        self.cpu, self.tick, self.setter, self.messages, self.sent = cpu, tick, setter, [], []

    def step(self, state):
        self.cpu.seconds += self.tick
        return super().step(state)

    def set_obstacles(self, boxes, time):
        self.cpu.seconds += self.setter
        self.messages.append((time, boxes))


def fly(flown, cpu, slowdown=0.0, seed=0, **costs):
    pilot = Recorder(flown, cpu, **costs)

    def note(flight, state, _):
        pilot.sent.append((state.time, flight.time))

    pilot.result = simulate(flown, seed, controller=pilot, slowdown=slowdown, on_tick=note)
    return pilot


def test_a_slow_tick_acts_like_a_delay_on_top_of_the_plants(cpu):
    slowed, delayed = (
        fly(scenario("delay: 0.003"), cpu, 4, tick=0.001),
        fly(scenario("delay: 0.007"), cpu, tick=1),
    )
    assert slowed.result.trace.states[-1] == approx(delayed.result.trace.states[-1], abs=1e-5)
    assert [sent - stamp for stamp, sent in slowed.sent] == approx([0.004] * 20)


def test_a_busy_tick_is_followed_by_one_on_the_newest_state(cpu):
    sent = fly(scenario(), cpu, 4, tick=0.006).sent
    assert np.array(sent[:4]) == approx(np.array([(0, 0.024), (0.02, 0.048), (0.04, 0.072), (0.07, 0.096)]))


def test_a_setter_is_charged_to_its_tick_but_not_before_the_start(cpu):
    sent = fly(scenario("obstacle_rate: 10", ROW), cpu, 2, setter=0.003).sent
    assert [at - stamp for stamp, at in sent] == approx([0] * 10 + [0.006] + [0] * 9)


def test_nothing_ticks_in_a_freeze(cpu):
    sent = fly(scenario("freeze_at: 0.025, freeze_for: 0.05"), cpu).sent
    assert np.array(sent[2:5]) == approx(np.array([(0.02, 0.02), (0.07, 0.075), (0.08, 0.08)]))


@pytest.fixture
def link(cpu, monkeypatch):
    def plan(request):
        cpu.seconds += 0.01
        return request.upper()

    monkeypatch.setattr(planner_link, "Planner", lambda *_: SimpleNamespace(plan=plan))
    return planner_link.InlineLink(None, None)


@pytest.mark.parametrize(
    ("requests", "freeze_for", "ready"),
    [("a", 0, 1.04), ("a", 0.05, 1.09), ("ab", 0, 1.08), ("abc", 0, 1.08)],
)
def test_a_plan_is_held_until_its_core_has_finished_it(link, requests, freeze_for, ready):
    computer = FlightComputer(PlantSettings(freeze_at=1.02, freeze_for=freeze_for), 4)
    link.attach(computer)
    link.submit("first")
    assert link.collect(wait=True) == ("first", "FIRST")
    computer.now = 1.0
    for request in requests:
        link.submit(request)
        link.work()
    computer.now = ready - 0.001
    assert link.collect(wait=True) is None
    computer.now = ready + 0.001
    assert (link.collect(), link.collect()) == ((requests[-1], requests[-1].upper()), None)
    assert computer.plan_seconds == approx([0.01] * (1 + len(requests[:2])))


def test_a_killed_planner_gives_no_answer(link):
    link.submit("a")
    link.work()
    link.kill()
    assert link.collect() is None
    link.submit("b")
    assert (link.collect(), link.alive) == (None, False)


def test_a_flight_ends_at_rest_after_a_kill_and_its_controller_can_fly_again():
    killed = scenario("kill_planner_at: 0.3", duration=20)
    with Controller(killed.vehicle) as controller:
        first = simulate(killed, controller=controller)
        assert (first.duration < 10, controller.status().planner) == (True, "dead")
        assert first.trace.speeds[-900:].max() < 0.1 < first.trace.speeds.max()
        second = simulate(scenario(), controller=controller)
        assert controller.status().planner == "running"
    assert 0 < second.summary()["plan_ms"]["median"] <= second.summary()["plan_ms"]["max"]


def test_a_controller_without_a_planner_cannot_have_it_killed(cpu):
    with pytest.raises(InputError, match="kill_planner_at needs"):
        fly(scenario("kill_planner_at: 0.1"), cpu)


@pytest.mark.parametrize("arguments", ["simulate three_slits --slowdown -1", "campaign slit --slowdown nan"])
def test_a_bad_slowdown_is_named(arguments, capfd):
    assert main(arguments.split()) == 2
    assert "slowdown must be between 0 and 1000" in capfd.readouterr().err


def test_boxes_are_known_while_their_surface_is_in_range(cpu):
    pilot = fly(scenario("obstacle_range: 2", ROW, duration=4), cpu)
    trace, names = pilot.result.trace, [[box.name for box in boxes] for _, boxes in pilot.messages]
    for (time, _), told in zip(pilot.messages, names, strict=True):
        here = trace.positions[np.abs(trace.times - time).argmin()]
        gaps = [np.linalg.norm(np.maximum(np.abs(here - [x, 2, 2]) - 0.5, 0)) for x in range(8)]
        assert told == [f"b{x}" for x in range(8) if gaps[x] <= 2]
    assert (names[0], names[-1]) == (["b0", "b1"], ["b6", "b7"])
    assert all(before != after for before, after in itertools.pairwise(names))


def test_each_message_has_fresh_noise_and_order_and_leaves_the_other_noise_alone(cpu):
    plant = "position_noise: 0.01, obstacle_noise: 0.02, obstacle_rate: 10, obstacle_shuffle: true"
    pilot, again, other = (fly(scenario(plant, ROW, duration=2), cpu, seed=seed) for seed in (0, 0, 1))
    errors, repeated, different = (
        np.array([[b.center - [int(b.name[1]), 2, 2] for b in boxes] for _, boxes in each.messages])
        for each in (pilot, again, other)
    )
    assert [time for time, _ in pilot.messages] == approx(np.arange(20) / 10)
    assert errors.std(axis=(0, 1)) == approx([0.02] * 3, rel=0.2)
    assert len(np.unique(errors)) == errors.size
    assert (np.array_equal(errors, repeated), np.array_equal(errors, different)) == (True, False)
    assert len({tuple(box.name for box in boxes) for _, boxes in pilot.messages}) > 15
    exact = fly(scenario("position_noise: 0.01", ROW, duration=2), cpu)
    assert (len(exact.messages), exact.result.trace.states.tolist()) == (
        1,
        pilot.result.trace.states.tolist(),
    )
