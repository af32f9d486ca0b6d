"""The world and its referee, flown by a plain controller that can be told to lie about its mode."""

import math

import numpy as np
import pytest
from pd_controller import PdController
from pytest import approx

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import parse_scenario
from rcoa_nmpc.sim.flight import Flight
from rcoa_nmpc.sim.ground import Ground
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome

GOAL = (1, 0, 2)


def scenario(more="", start="position: [0, 0, 2]", path="waypoints: [[1, 0, 2]]", duration=6):
    return parse_scenario(f"start: {{{start}}}\npath: {{{path}}}\nduration: {duration}\n{more}")


def fly(world, target=GOAL, mode=Mode.HOVER, seed=0, **options):
    return simulate(world, seed, controller=PdController(world.vehicle, target, mode), **options)


@pytest.mark.parametrize(
    ("target", "mode", "outcome"),
    [
        (GOAL, Mode.HOVER, Outcome.ARRIVED),
        ((0.7, 0, 2), Mode.HOVER, Outcome.TIMEOUT),
        (GOAL, Mode.AVOID, Outcome.TIMEOUT),
        (GOAL, Mode.FALLBACK, Outcome.TIMEOUT),
        ((0.5, 0, 2), Mode.BLOCKED, Outcome.BLOCKED),
        ((500, 0, 2), Mode.BLOCKED, Outcome.TIMEOUT),
    ],
)
def test_the_outcome_needs_both_the_mode_and_the_truth(target, mode, outcome):
    result = fly(scenario(), target, mode)
    assert result.outcome is outcome
    if outcome is Outcome.TIMEOUT:
        assert result.duration == approx(6)
    else:
        last = result.trace[-500:]
        assert (result.duration < 4, last.speeds.max() < 0.1, last.tilts.max() < math.radians(3)) == (
            True,
        ) * 3


@pytest.mark.parametrize(
    ("x", "outcome"), [(2.3, Outcome.ARRIVED), (2.1, Outcome.TIMEOUT), (0, Outcome.TIMEOUT)]
)
def test_after_obstacles_needs_the_whole_vehicle_past_them(x, outcome):
    boxes = "obstacles: [{center: [1.5, 2, 2], size: [1, 1, 1]}, {center: [30, 0, 2], size: [1, 1, 1]}]"
    world = scenario(boxes, path="waypoints: [[0, 0, 2], [9, 0, 2]], stop: after_obstacles")
    assert fly(world, (x, 0, 2)).outcome is outcome


def test_a_thin_wall_at_speed_ends_the_flight_at_the_first_contact():
    wall = "obstacles: [{name: foil, center: [5.0055, 0, 2], size: [0.001, 9, 9]}]"
    flight = Flight(scenario(wall, "position: [0, 0, 2], velocity: [25, 0, 0]"))
    flight.advance(5)
    result = flight.result()
    assert (result.outcome, result.closest.obstacle) == (Outcome.COLLIDED, "foil")
    assert result.duration == approx(math.ceil((5.005 - 0.225) / 25 * 1000) / 1000)
    assert result.min_clearance == approx(-0.02)


def test_starting_in_a_box_or_leaving_the_bounds_is_a_collision():
    inside = fly(scenario("obstacles: [{center: [0, 0, 2], size: [1, 1, 1]}]"))
    assert (inside.outcome, inside.duration, inside.tick_ms()["median"]) == (Outcome.COLLIDED, 0, None)
    through = fly(scenario("bounds: {min: [-5, -5, 0], max: [5, 5, 5]}"), (0, 0, -1))
    assert (through.outcome, through.closest.obstacle) == (Outcome.COLLIDED, "bounds")
    assert through.ticks[-1].time <= through.duration


@pytest.mark.parametrize(
    ("box", "outcome", "ends"),
    [
        ("center: [1, 10, 2], velocity: [0, -2, 0]", Outcome.COLLIDED, (4.6, 4.7)),
        ("center: [1, 0, 2], appear: 5", Outcome.COLLIDED, (4.999, 5.002)),
        ("center: [1, 1, 2], appear: 4", Outcome.ARRIVED, (5.5, 5.7)),
        ("center: [1, 10, 2], velocity: [0, 2, 0]", Outcome.ARRIVED, (1, 4)),
        ("center: [1, 10, 2], velocity: [0, -2, 0], vanish: 1", Outcome.ARRIVED, (1, 4)),
    ],
)
def test_arrival_waits_for_a_box_that_could_still_matter(box, outcome, ends):
    result = fly(scenario(f"obstacles: [{{{box}, size: [1, 1, 1]}}]"))
    assert result.outcome is outcome
    assert ends[0] <= result.duration <= ends[1]


def test_being_blocked_is_not_final_while_a_box_will_vanish():
    result = fly(scenario("obstacles: [{center: [3, 0, 2], size: [1, 9, 9], vanish: 4}]"), mode=Mode.BLOCKED)
    assert (result.outcome, result.duration) == (Outcome.BLOCKED, approx(5.5, abs=0.15))


def test_a_vehicle_may_lean_into_a_wind():
    world = scenario("plant: {wind: [3, 0, 0], drag: [0.4, 0.4, 0.4]}")
    result = fly(world, (0.87, 0, 2), whole_duration=True)
    assert (result.outcome, result.duration) == (Outcome.ARRIVED, approx(6))
    assert result.trace.tilts[-1] == approx(math.atan(1.2 / (1.5 * 9.81)), rel=0.02)


@pytest.mark.parametrize("thrusts", [[math.nan, 1, 1, 1], [20, 0, 20, 0]])
def test_divergence(thrusts):
    flight = Flight(scenario())
    flight.command(thrusts)
    flight.advance(6)
    assert flight.outcome is Outcome.DIVERGED
    assert np.isfinite(flight.result().trace.states).all()
    with pytest.raises(InputError, match="4 thrusts"):
        flight.command([1, 2, 3])


def arrival_times(plant, count=400):
    """When each of a series of commands, sent 10 ms apart, first shows in the trace, by its number."""
    flight = Flight(scenario(f"plant: {{{plant}}}", duration=10))
    for number in range(count):
        flight.command([4 + number * 1e-6] * 4)
        flight.advance(0.01)
    trace = flight.result().trace
    changes = np.flatnonzero(np.diff(trace.thrusts[:, 0]))
    return np.round((trace.thrusts[changes + 1, 0] - 4) * 1e6), trace.times[changes]


def test_commands_arrive_after_the_delay_with_jitter_and_losses():
    numbers, times = arrival_times("delay: 0.0234", 20)
    assert times == approx(numbers * 0.01 + 0.0234)
    numbers, times = arrival_times("delay: 0.02, jitter: 0.004, dropout: 0.25")
    delays = times - numbers * 0.01
    assert (delays.min(), delays.max()) == (approx(0.016, abs=2e-4), approx(0.024, abs=2e-4))
    assert len(numbers) == approx(300, abs=30)
    assert (np.diff(arrival_times("delay: 0.05, jitter: 0.05")[0]) > 0).all()


def test_measurements_have_the_given_noise_and_losses():
    noise = (
        "position_noise: 0.005, velocity_noise: 0.03, attitude_noise_deg: 2, rate_noise: 0.1, dropout: 0.2"
    )
    flight = Flight(scenario(f"plant: {{{noise}}}"))
    seen = np.array([state.as_vector() for state in (flight.sense() for _ in range(3000)) if state])
    assert len(seen) == approx(2400, abs=80)
    expected = [0.005] * 3 + [0] + [math.radians(1)] * 3 + [0.03] * 3 + [0.1] * 3
    assert seen.std(axis=0) == approx(expected, rel=0.06, abs=4e-4)
    assert flight.state.position.tolist() == [0, 0, 2]


def test_a_seed_decides_the_flight():
    world = scenario(
        "vehicle: kingfisher\nplant: {gust: 1, jitter: 0.003, dropout: 0.1, rate_noise: 0.1}", duration=1
    )
    first, again, other = (fly(world, seed=seed).trace.states[-1] for seed in (3, 3, 4))
    assert first.tolist() == again.tolist() != other.tolist()


def test_the_loop_prepares_once_plans_between_ticks_and_tells_only_of_changes():
    calls = []

    class Recorder(PdController):
        def set_obstacles(self, boxes, time):
            calls.append((round(time, 6), [box.center[1] for box in boxes]))

        def prepare(self, state):
            calls.append("prepare")

        def plan(self):
            calls.append("plan")

        def prediction(self):
            return len(calls)

    boxes = (
        "obstacles: [{center: [0, 9, 0], size: [1, 1, 1], velocity: [0, 1, 0], appear: 0.02, vanish: 0.06}]"
    )
    world = scenario(boxes + "\ncontroller: {rate: 50}", duration=0.08)
    result = simulate(world, controller=Recorder(world.vehicle, GOAL), prediction_every=2)
    assert calls == [(0, []), "prepare", "plan", (0.02, [9.02]), "plan", "plan", (0.06, []), "plan"]
    assert [tick.time for tick in result.ticks] == approx([0, 0.02, 0.04, 0.06])
    assert result.predictions == (2, 5)


def test_the_trace_holds_the_mode_and_is_frozen_once_the_flight_has_ended():
    flight = Flight(scenario(duration=0.02))
    for mode in ("fallback", Mode.HOVER, Mode.AVOID):
        flight.command([4] * 4, mode)
        flight.advance(0.01)
    assert (flight.outcome, flight.time) == (Outcome.TIMEOUT, approx(0.03))
    assert flight.result().trace.modes.tolist() == ["fallback"] * 11 + ["hover"] * 10


FLOOR = "bounds: {min: [-5, -5, 0], max: [5, 5, 5]}"
TABLE = "obstacles: [{center: [0, 0, -1], size: [1, 1, 2], rpy_deg: [0, 0, 30]}]"


@pytest.mark.parametrize("ground", [FLOOR, TABLE], ids=["floor", "box"])
@pytest.mark.parametrize(("vehicle", "height"), [("paper", 0), ("paper", 0.02), ("x500", 0), ("x500", 0.1)])
def test_a_vehicle_stands_on_the_ground_until_its_thrust_lifts_it(ground, vehicle, height):
    flight = Flight(scenario(f"vehicle: {vehicle}\n{ground}", start=f"position: [0, 0, {height}]"))
    legs, hover = {"paper": 0.02, "x500": 0.227}[vehicle], flight.scenario.vehicle.hover_thrusts
    for thrusts in (0 * hover, hover * [0.5, 0.52, 0.5, 0.5]):
        flight.command(thrusts)
        flight.advance(0.5)
        assert flight.outcome is None
        assert flight.state.as_vector() == approx([0, 0, legs, 1, *[0] * 9], abs=1e-4)
    flight.command(1.2 * hover)
    flight.advance(0.6)
    assert flight.outcome is None
    assert flight.state.position[2] > legs + 0.2
    flight.command(0 * hover)
    flight.advance(1.5)
    assert flight.outcome is Outcome.COLLIDED


@pytest.mark.parametrize(
    "start",
    ["position: [0, 0, -0.5]", "position: [0, 0, 0], velocity: [0, 0, -3]", "position: [4.9, 0, 0]"],
    ids=["under the floor", "falling", "in the fence"],
)
def test_the_floor_excuses_no_other_contact(start):
    assert Flight(scenario(FLOOR, start=start)).outcome is Outcome.COLLIDED


def test_toppling_or_skidding_ends_the_take_off():
    ground = Ground.under_start(scenario(FLOOR, start="position: [0, 0, 0]"))
    _, _, height, *rest = ground.resting
    assert not ground.is_left([0.1, 0, height + 0.05, *rest])
    assert ground.is_left([1, 0, height, *rest])
    assert ground.is_left([0, 0, height, math.cos(0.4), math.sin(0.4), *rest[2:]])


@pytest.mark.parametrize("vehicle", ["paper", "x500"])
def test_the_controller_takes_off_from_the_floor(vehicle):
    result = simulate(scenario(f"vehicle: {vehicle}\n{FLOOR}", start="position: [0, 0, 0]"))
    assert result.outcome is Outcome.ARRIVED
    assert result.min_clearance > 0.05


def test_a_rotor_runs_down_from_its_moment_whatever_it_is_told():
    text = "vehicle: firefly\nstart: {position: [0, 0, 2]}\npath: {waypoints: [[0, 0, 2]]}\nplant: "
    flight = Flight(parse_scenario(text + "{fail_rotor: left, fail_rotor_at: 0.013, fail_rotor_to: 0.25}"))
    hover = flight.scenario.vehicle.hover_thrusts
    for _ in range(4):
        flight.command(hover)
        flight.advance(0.01)
    left = 0.25 + 0.75 * math.exp(-0.027 / 0.019)
    assert flight.thrusts == pytest.approx(hover * [1, left, 1, 1, 1, 1])
    assert flight.state.body_rates[0] < 0
    with pytest.raises(InputError, match=r":4: plant\.fail_rotor must be one of front_left, left,"):
        parse_scenario(text + "{fail_rotor: 7}")
    with pytest.raises(InputError, match="fail_rotor_at needs fail_rotor"):
        parse_scenario(text + "{fail_rotor_at: 1}")
