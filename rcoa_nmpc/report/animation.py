"""A short GIF of the flight, from a chase camera and from behind, slowed at the closest approach."""

from __future__ import annotations

import io
import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.frames import rotation_body_to_world, rpy_from_quaternion
from rcoa_nmpc.model.state import POSITION, QUATERNION, VELOCITY
from rcoa_nmpc.report.camera import Camera, clip_polygon
from rcoa_nmpc.report.charts import length_text
from rcoa_nmpc.report.record import Record
from rcoa_nmpc.report.shape import box_facets, vehicle_facets
from rcoa_nmpc.world.box import Box

FRAMES = 110
FRAME_MS = 50
CHASE_SIZE, BEHIND_SIZE, CAPTION_HEIGHT = (540, 300), (258, 300), 26
MOST_BOXES = 60
LIGHT = np.array([0.85, 0.3, 0.43])  #: along each axis, from both sides alike
BLUE, ORANGE, INK, GREY = (22, 104, 220), (232, 121, 12), (43, 52, 66), (132, 150, 176)


def render_animation(record: Record, frames: int = FRAMES) -> bytes:
    """The animation as a GIF file that loops."""
    times = frame_times(record, frames)
    rates = np.gradient(times) / (FRAME_MS / 1000)
    pictures = [_frame(record, time, rate) for time, rate in zip(times, rates, strict=True)]
    # One palette for all frames: colours do not flicker, and what stays still is stored once.
    samples = Image.fromarray(
        np.vstack([np.asarray(picture) for picture in pictures[:: max(1, frames // 8)]])
    )
    palette = samples.quantize(64, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = [picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures]
    file = io.BytesIO()
    first.save(
        file, "GIF", save_all=True, append_images=rest, loop=0, duration=[FRAME_MS] * len(rest) + [700]
    )
    return file.getvalue()


def frame_times(record: Record, frames: int) -> Array:
    """Times from start to end, dense where the vehicle is fast and near its closest approach."""
    speeds = np.linalg.norm(record.states[:, VELOCITY], axis=1)
    density = 0.15 + speeds / max(speeds.max(), 1e-3)
    if record.closest_time is not None:
        away = np.linalg.norm(record.positions - record.positions[record.row_at(record.closest_time)], axis=1)
        density += 5 * (density - 0.15) * np.exp(-((away / (7 * record.vehicle.reach)) ** 2))
    shown = np.r_[0.0, np.cumsum(density[1:] * np.diff(record.times))]
    return np.interp(np.linspace(0, shown[-1], frames), shown, record.times)


def _frame(record: Record, time: float, rate: float) -> Image.Image:
    state, radius = record.states[record.row_at(time)], record.vehicle.reach
    chase = Camera(CHASE_SIZE, state[POSITION], record.course + _swing(record, time), 0.22, 12 * radius)
    behind = Camera(BEHIND_SIZE, state[POSITION], record.course, 0.03, 5.5 * radius)
    width, height = CHASE_SIZE[0] + 2 + BEHIND_SIZE[0], CHASE_SIZE[1]
    frame = Image.new("RGB", (width, height + CAPTION_HEIGHT), INK)
    for camera, left in ((chase, 0), (behind, CHASE_SIZE[0] + 2)):
        _draw_scene(camera, record, time)
        frame.paste(camera.picture(), (left, 0))
    captions = [
        f"{time:.2f} s",
        f"{np.linalg.norm(state[VELOCITY]):.1f} m/s",
        f"roll {round(math.degrees(rpy_from_quaternion(state[QUATERNION])[0]))}°",
        _clearance_text(record, time),
        f"playback {rate:.2f}x",
    ]
    draw, font = ImageDraw.Draw(frame), ImageFont.load_default(14)
    for left, caption in zip((12, 80, 165, 250, width - 112), captions, strict=True):
        draw.text((left, height + 4), caption, "white", font)
    key = [(420, "flown", BLUE), (505, "predicted", ORANGE)]
    for left, name, colour in key if record.horizons else key[:1]:
        draw.rectangle((left, height + 12, left + 16, height + 14), colour)
        draw.text((left + 22, height + 4), name, "white", font)
    return frame


def _swing(record: Record, time: float) -> float:
    """The chase camera's angle off the course. Once past the closest approach it turns to look back."""
    here, there = (record.flown[record.row_at(moment)] for moment in (time, record.closest_time or math.inf))
    share = float(np.clip(((here - there) / record.vehicle.reach - 3) / 36, 0, 1))
    return 0.26 + 2.5 * share * share * (3 - 2 * share)


def _clearance_text(record: Record, time: float) -> str:
    if record.clearance is None:
        return ""
    clearance = float(np.interp(time, record.clearance.times, record.clearance.values))
    return f"clearance {length_text(clearance)}" if math.isfinite(clearance) else ""


def _draw_scene(camera: Camera, record: Record, time: float) -> None:
    """Far things first: there is no depth buffer."""
    row = record.row_at(time)
    position = record.positions[row]
    boxes = sorted(record.boxes_at(time), key=lambda box: _gap(box, camera.position))[:MOST_BOXES][::-1]
    beyond = [box for box in boxes if _beyond(box, camera.position, position)]
    _draw_floor(camera, record, position)
    for box in beyond:
        _draw_box(camera, box, record.floor, 190)
    camera.line(record.positions[np.linspace(0, row, 80).round().astype(int)], BLUE, 2)
    horizon = next((each for each in reversed(record.horizons) if each.times[0] <= time), None)
    if horizon is not None:
        camera.line(np.vstack((position, horizon.values[horizon.times > time, POSITION])), ORANGE, 2)
    _draw_vehicle(camera, record, row)
    for box in boxes:
        if box not in beyond:
            _draw_box(camera, box, record.floor, 110)


def _gap(box: Box, point: Array) -> float:
    return float(np.linalg.norm(np.maximum(np.abs((point - box.center) @ box.rotation) - box.size / 2, 0)))


def _beyond(box: Box, eye: Array, point: Array) -> bool:
    """Whether some face has both the eye and the point outside it, so that the box cannot hide the point."""
    local = (np.array([eye, point]) - box.center) @ box.rotation
    return bool(((local.min(axis=0) > box.size / 2) | (local.max(axis=0) < -box.size / 2)).any())


def _draw_floor(camera: Camera, record: Record, position: Array) -> None:
    spacing, reach = 2.0, 8
    centre = np.append(np.round(position[:2] / spacing) * spacing, record.floor)
    for i in range(-reach, reach + 1):
        ends = spacing * np.array([[i, -reach, 0], [i, reach, 0]])
        camera.line(centre + ends, (218, 224, 233))
        camera.line(centre + ends[:, [1, 0, 2]], (218, 224, 233))


def _draw_box(camera: Camera, box: Box, floor: float, opacity: int) -> None:
    for facet in box_facets(box):
        if facet.normal @ (camera.position - facet.points[0]) > 0:
            shade = np.multiply(GREY, 0.72 + 0.56 * np.abs(facet.normal) @ LIGHT).astype(int).tolist()
            camera.polygon(
                clip_polygon(facet.points, facet.points[:, 2] - floor), (*shade, opacity), (77, 93, 117)
            )


def _draw_vehicle(camera: Camera, record: Record, row: int) -> None:
    position, rotation = record.positions[row], rotation_body_to_world(record.states[row, QUATERNION])
    eye = (camera.position - position) @ rotation
    for facet in sorted(
        vehicle_facets(record.vehicle), key=lambda f: -np.linalg.norm(f.points.mean(axis=0) - eye)
    ):
        points = position + facet.points @ rotation.T
        if facet.part.endswith("rotor"):
            colour = BLUE if facet.part == "front rotor" else INK
            camera.polygon(points, (*colour, 110), colour, 1.4)
        elif facet.normal @ (eye - facet.points[0]) > 0:
            camera.polygon(points, INK, INK, 0.4)
