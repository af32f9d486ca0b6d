import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scripted_flight import POST, flight, record

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.outline import hull_edges
from rcoa_nmpc.report import sources
from rcoa_nmpc.report.charts import charts_of, headline_figures, rows_to_draw
from rcoa_nmpc.report.shape import box_facets
from rcoa_nmpc.report.webpage import render_page
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import TimedBox


def test_the_least_clearance_is_the_referees_however_few_points_are_plotted(monkeypatch):
    monkeypatch.setattr(sources, "CLEARANCE_POINTS", 7)
    result = flight([Box([2.13, 0.5, 2], [0.01, 0.4, 4])])
    clearance = sources.record_of_flight(result).clearance
    assert len(clearance.times) == 7
    assert clearance.values.min() == pytest.approx(result.min_clearance, abs=2e-4)


def test_headline_figures():
    figures = dict(headline_figures(record()))
    assert figures["Least clearance"] == f"{100 * flight().min_clearance:.1f} cm"
    assert (figures["Most roll"], figures["Top speed"], figures["Worst tick"]) == (
        "60°",
        "4.0 m/s",
        "1.99 ms",
    )


def test_faults_and_the_reason_for_stopping_are_noted():
    result = flight()
    ticks = [dataclasses.replace(tick, fault="no solution" * (tick.time > 0.895)) for tick in result.ticks]
    notes = sources.record_of_flight(dataclasses.replace(result, ticks=ticks, reason="a wall")).notes
    assert notes == ("Blocked: a wall", "Faults in 10 of 100 ticks. The first, at 0.90 s: no solution")


def test_an_empty_world_has_no_clearance_plot():
    assert [chart.key for chart in charts_of(record([]))] == ["attitude", "speed", "thrust", "tick"]


def test_no_clearance_is_claimed_for_a_vehicle_that_only_stands_in():
    bare = dataclasses.replace(sources.record_of_trace(flight().trace, "trace"), obstacles=(POST,))
    assert sources.completed(bare).clearance is None
    assert "--vehicle" in sources.completed(bare).notes[0]
    assert sources.completed(bare, vehicle=load_vehicle("paper")).closest_time is not None


def test_the_course_and_the_floor_follow_the_world():
    shown = record(origin=(0, 0, 1200))
    assert (shown.course, shown.floor) == (0, 1200)
    positions = shown.positions[:, [0, 0, 2]] * [-1, 1, 1]
    diagonal = dataclasses.replace(shown, states=np.hstack((positions, shown.states[:, 3:])))
    assert np.degrees(diagonal.course) == pytest.approx(135)


def test_a_trace_that_was_cut_keeps_the_scenarios_clock():
    mover = TimedBox([2, 3, 2], [1, 1, 1], velocity=[0, -2, 0], appear=0.5, vanish=0.9)
    result = flight([mover, TimedBox([0, 1, 2], [1, 1, 1], vanish=0.2)])
    cut = sources.completed(sources.record_of_trace(result.trace[80:], "cut"), result.scenario)
    assert cut.boxes_at(0.05) == cut.boxes_at(0.55) == []
    assert cut.boxes_at(0.35)[0].center == pytest.approx([2, 1.5, 2])


def test_a_flight_that_ends_as_it_begins_has_a_report():
    result = flight()
    instant = dataclasses.replace(result, trace=result.trace[:1], ticks=(), predictions=())
    assert b"past a post" in render_page(sources.record_of_flight(instant))


def test_the_page_of_a_long_flight_is_small():
    times = np.arange(200_000) / 1000
    states = np.zeros((len(times), 17))
    states[:, 0], states[:, 3], states[:, 13:] = times, 1.0, np.sin(times)[:, None]
    long = sources.record_of_trace(Trace(times, states, np.full(len(times), "avoid")), "long")
    assert len(render_page(long)) < 3e6


@given(st.integers(0, 2**32 - 1), st.integers(1, 3000), st.integers(1, 4))
def test_thinning_keeps_every_extreme(seed, count, width):
    columns = np.random.default_rng(seed).normal(size=(count, width))
    columns[1::7] = np.nan
    rows = rows_to_draw(columns, 100)
    assert len(rows) <= 102
    assert (np.nanmax(columns[rows], axis=0) == np.nanmax(columns, axis=0)).all()
    assert (np.nanmin(columns[rows], axis=0) == np.nanmin(columns, axis=0)).all()


def test_a_turned_boxs_faces_lie_on_it_and_face_outwards():
    box = Box([1, 2, 3], [1, 2, 4], [0.8, 0.1, -0.3, 0.5])
    for facet in box_facets(box):
        assert np.abs((facet.points - box.center) @ box.rotation) == pytest.approx(
            np.tile(box.size / 2, (4, 1))
        )
        assert (facet.points - box.center) @ facet.normal == pytest.approx(
            np.abs(facet.normal @ box.rotation) @ box.size / 2
        )


@pytest.mark.parametrize(
    ("hull", "count"),
    [
        (list(itertools.product((-0.2, 0.2), repeat=3)), 12),
        ([(0.2, 0, 0), (-0.2, 0, 0), (0, 0.2, 0), (0, -0.2, 0)], 4),
        ([(0, 0, 0)], 0),
    ],
)
def test_a_hull_is_drawn_without_diagonals(hull, count):
    assert len(hull_edges(dataclasses.replace(load_vehicle("paper"), hull=hull))) == count


@pytest.mark.parametrize("count", range(5, 13))
def test_a_trace_of_more_rotors_is_drawn_with_as_many_and_fits_no_quadrotor(count):
    trace = flight().trace
    states = np.hstack([trace.states, np.ones((len(trace), count - 4))])
    bare = sources.record_of_trace(Trace(trace.times, states, trace.modes), "many")
    drawn = sources.completed(bare)
    assert len(drawn.vehicle.rotors) == count
    assert f"u{count - 1}".encode() in render_page(drawn)
    with pytest.raises(InputError, match=f"flown with {count} rotors, but paper has 4"):
        sources.completed(bare, vehicle=load_vehicle("paper"))
