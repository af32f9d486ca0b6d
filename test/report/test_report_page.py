"""The page in a real browser, with the network off."""

import base64
import dataclasses
import io
import os
import shutil

import numpy as np
import pytest
from scripted_flight import POST, flight, record

from rcoa_nmpc.report import sources
from rcoa_nmpc.report.output import write_report
from rcoa_nmpc.world.box import SHAPES, Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.timed_box import TimedBox

Image = pytest.importorskip("PIL.Image")
playwright = pytest.importorskip("playwright.sync_api")

PREDICTED = (232, 121, 12)


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no Chromium on PATH or in $CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport={"width": 1000, "height": 700}, offline=True)


@pytest.fixture
def show(tab, tmp_path):
    """Opens a record's page. The test fails on any error in it, and on any request for another file."""
    problems = []
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: problems.append(message.text),
        "request": lambda request: request.is_navigation_request() or problems.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(shown):
        write_report(tmp_path / "report.html", shown)
        tab.goto((tmp_path / "report.html").as_uri())
        return drawn(tab)

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert problems == []


def drawn(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page


def scrub(page, time):
    page.locator("#scrub").fill(str(time))
    return drawn(page)


def picture(page, selector="#scene"):
    """A canvas's pixels, as red, green, blue and opacity."""
    _, data = drawn(page).locator(selector).evaluate("(canvas) => canvas.toDataURL()").split(",")
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGBA"), dtype=int)


def columns_of(colour, pixels):
    return np.nonzero((np.abs(pixels - [*colour, 255]) < 12).all(axis=-1))[1]


def changed(first, second):
    """The share of the pixels that differ."""
    return (np.abs(first - second).max(axis=-1) > 20).mean()


def readouts(page, key):
    return page.locator(f"#plot-{key} output").all_text_contents()


def test_it_opens_at_the_closest_approach_with_every_plot(show):
    page, result = show(record()), flight()
    assert page.text_content("#outcome") == "arrived"
    assert page.locator("figure b").all_text_contents() == [
        "Clearance, m",
        "Attitude, °",
        "Speed, m/s",
        "Rotor thrust, N",
        "Tick time, ms",
    ]
    assert float(readouts(page, "clearance")[0]) == pytest.approx(result.min_clearance, abs=1e-3)
    for key in ("clearance", "attitude", "thrust", "tick"):
        red, _, blue, opacity = picture(page, f"#plot-{key} canvas").T
        assert ((blue > red + 100) & (opacity > 100)).any(axis=1).mean() > 0.8  # the first line, right across


def test_scrubbing_moves_the_replay_and_the_plots(show):
    page = scrub(show(record()), 0.5)
    assert readouts(page, "attitude") == ["60.0", "0.0", "0.0"]
    assert readouts(page, "thrust") == ["1.00", "2.00", "3.00", "4.00"]
    assert readouts(page, "tick") == ["1.50"]
    assert page.text_content("#mode") == "avoid"
    before = picture(page)
    scrub(page, 0.9)
    assert page.text_content("#position").split() == ["x", "3.60", "y", "0.00", "z", "2.00", "m"]
    assert page.text_content("#mode") == "hover"
    assert changed(before, picture(page)) > 0.02


def test_the_horizon_is_drawn_ahead_and_dragging_turns_the_view(show):
    page = scrub(show(record([])), 0.2)
    page.click("text=Side")
    before = picture(page)
    middle = before.shape[1] / 2
    assert columns_of(PREDICTED, before).min() > middle - 5
    page.mouse.move(200, 300)
    page.mouse.down()
    page.mouse.move(703, 300)  # half a turn
    page.mouse.up()
    assert columns_of(PREDICTED, picture(page)).max() < middle + 5


def test_the_picture_is_not_mirrored(show):
    """From behind, a box to the left is on the left, and a roll to the right lowers the right side."""
    page = scrub(show(dataclasses.replace(record(), horizons=())), 0.5)
    page.click("text=Behind")
    pixels = picture(page)
    height, width, _ = pixels.shape
    assert pixels[20, : width // 2, 3].any()
    assert not pixels[20, width // 2 :, 3].any()
    rows, columns = np.nonzero((np.abs(pixels - [14, 159, 138, 204]) < 40).all(axis=-1))  # the hull
    assert np.corrcoef(rows, columns)[0, 1] > 0.7
    assert rows.mean() == pytest.approx(height / 2, abs=15)


def test_it_plays_to_the_end_and_stops(show):
    page = show(record())
    page.select_option("#rate", "4")
    page.click("#play")
    playwright.expect(page.locator("#clock")).to_have_text("1.000 s", timeout=60_000)
    assert page.text_content("#play") == "Play"
    page.keyboard.press("ArrowLeft")
    assert drawn(page).text_content("#clock") == "0.990 s"


def test_a_plot_seeks_on_a_click_and_zooms_on_a_drag(show):
    page = show(record())
    plot = page.locator("#plot-clearance canvas")
    width = plot.bounding_box()["width"] - 46 - 8

    def at(share):
        return {"x": 46 + share * width, "y": 50}

    def time_under(share):
        plot.click(position=at(share))
        return float(drawn(page).text_content("#clock").split()[0])

    assert time_under(0.25) == pytest.approx(0.25, abs=0.005)
    plot.drag_to(plot, source_position=at(0.4), target_position=at(0.6))
    assert time_under(0.25) == pytest.approx(0.45, abs=0.005)


def test_boxes_move_appear_and_vanish(show):
    """The box keeps pace with the vehicle, so it stands still in a view that follows."""
    escort = TimedBox([0, 1, 2], [0.5, 0.5, 20], velocity=[4, 0, 0], appear=0.2, vanish=0.8)
    page = show(record([escort]))
    page.click("text=Side")
    spans = [np.flatnonzero(picture(scrub(page, time))[10, :, 3]) for time in (0.1, 0.3, 0.7, 0.9)]
    assert len(spans[0]) == len(spans[3]) == 0
    assert len(spans[1]) > 30
    assert spans[1].tolist() == spans[2].tolist()


def test_a_world_far_from_the_origin_looks_the_same(show):
    near = picture(scrub(show(record()), 0.3))
    page = scrub(show(record(origin=(450_000, 5_400_000, 0))), 0.3)
    assert changed(near, picture(page)) < 1e-3
    assert "x 450001.20" in page.text_content("#position")


def test_a_forest_of_more_boxes_than_fit_is_drawn(show):
    trees = [Box([i % 40 - 10, i // 40 - 19.5, 2], [0.2, 0.2, 4]) for i in range(1600)]
    page = show(dataclasses.replace(record(), obstacles=tuple(trees)))
    page.click("text=Whole")
    assert (picture(page)[..., 3] > 100).mean() > 0.3


def test_names_stay_text(show):
    name = "</script><img src=x onerror=\"document.title='ran'\"><!-- $flight ${x} &amp; \u2028 ü 森"
    vehicle = record().vehicle
    rotors = [dataclasses.replace(rotor, name=f"{name}{i}") for i, rotor in enumerate(vehicle.rotors)]
    vehicle = dataclasses.replace(vehicle, name=name, rotors=rotors)
    named = record([dataclasses.replace(POST, name=name)], name=name, vehicle=vehicle)
    page = show(dataclasses.replace(named, notes=(name,), modes=((0.0, name),), outcome=name))
    for selector in ("#name", "#outcome", "#notes li", "#mode", "#figures dd"):
        assert page.locator(selector).first.text_content() == name
    assert f"{name}3" in page.text_content("#plot-thrust figcaption")
    assert page.locator("img").count() == 0


def test_a_bare_trace_says_what_is_missing(show):
    page = show(sources.completed(sources.record_of_trace(flight().trace, "trace")))
    assert "--scenario" in page.text_content("#notes")
    assert page.locator("figure").count() == 3
    assert page.locator("#closest").is_hidden()


def test_returns_are_shown_from_when_they_were_seen(show):
    shown = record()
    offsets = np.random.default_rng(0).uniform(-1, 1, (3000, 3))
    sightings = np.column_stack([np.full(3000, shown.duration / 2), shown.positions[-1] + offsets])
    times = (round(shown.duration / 2 - 0.05, 2), round(shown.duration - 0.01, 2))

    def pictures(page):
        return [scrub(page, time).evaluate("byId('scene').toDataURL()") for time in times]

    plain, seen = pictures(show(shown)), pictures(show(dataclasses.replace(shown, sightings=sightings)))
    assert (plain[0] == seen[0], plain[1] == seen[1]) == (True, False)


def test_each_shape_and_a_map_look_different(show):
    shown = record()
    center = shown.positions[shown.row_at(shown.closest_time)] + [0.6, 0.3, 0]
    worlds = [{"obstacles": (Box(center, [0.4] * 3, shape=shape),)} for shape in SHAPES]
    worlds += [{"obstacles": (), "map": given} for given in (None, Map.of_points(center[None], 0.1))]
    pages = (show(dataclasses.replace(shown, **world)) for world in worlds)
    assert len({page.evaluate("byId('scene').toDataURL()") for page in pages}) == len(worlds)
