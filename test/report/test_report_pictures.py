import dataclasses
import io

import numpy as np
import pytest
from scripted_flight import record

Image = pytest.importorskip("PIL.Image")
pytest.importorskip("matplotlib")

from rcoa_nmpc.report.animation import frame_times, render_animation  # noqa: E402
from rcoa_nmpc.report.figure import render_figure  # noqa: E402


def test_the_figure_takes_a_name_that_looks_like_broken_mathematics():
    figure = Image.open(io.BytesIO(render_figure(record(name=r"$\frac{$ 森"))))
    assert figure.format == "PNG"
    pixels = np.asarray(figure.convert("RGB"), dtype=int)
    blue = (np.abs(pixels - [22, 104, 220]) < 30).all(axis=-1)
    assert all(band.sum() > 200 for band in np.array_split(blue, 4))  # the track, and a line in each row


def test_the_animation_loops_and_shows_the_roll():
    animation = Image.open(
        io.BytesIO(render_animation(dataclasses.replace(record([]), horizons=()), frames=3))
    )
    assert (animation.n_frames, animation.info["loop"]) == (3, 0)
    slopes = []
    for frame in range(2):
        animation.seek(frame)
        from_behind = np.asarray(animation.convert("RGB"), dtype=int)[:295, 545:]
        rows, columns = np.nonzero(from_behind.max(axis=-1) < 90)
        slopes.append(
            np.degrees(np.angle(np.mean((columns - columns.mean() + 1j * (rows - rows.mean())) ** 2)) / 2)
        )
    assert slopes == pytest.approx([0, 60], abs=5)


def test_the_animation_is_slowest_at_the_closest_approach():
    shown = record()
    times = frame_times(shown, 100)
    assert times[[0, -1]].tolist() == [0, 1]
    assert times[np.diff(times).argmin()] == pytest.approx(shown.closest_time, abs=0.03)
