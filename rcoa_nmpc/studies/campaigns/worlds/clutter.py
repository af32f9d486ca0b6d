"""Thickets and rubble: turned boxes across a strip, about as dense as still lets the ball through."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.studies.campaigns.campaign import Document
from rcoa_nmpc.studies.campaigns.worlds.world import World, box_at

DEPTH, WIDTH, HEIGHT = 10.0, 7.0, 3.0  # m, of the strip
APRON = 3.0  # m before and behind it
LEAN_DEG = 25.0  # the most, about each level axis
TRUNK_SIDES, SLAB_SIDES = (0.12, 0.4), ((0.8, 0.5, 0.15), (2.6, 1.6, 0.7))  # m
#: How many times the pieces, grown by the ball, would fill the strip. Tuned so that most worlds have a way.
THICKET_COVER, RUBBLE_COVER = 1.3, 2.2


def thicket(random: np.random.Generator, ball: float, shut: bool) -> World:
    """Trunks from floor to ceiling, each leaning its own way. A palisade shuts it."""
    count = round(THICKET_COVER * DEPTH * WIDTH / (math.pi / 4 * (ball + np.mean(TRUNK_SIDES)) ** 2))
    boxes = [
        box_at(
            (APRON + random.uniform(0, DEPTH), random.uniform(0, WIDTH), HEIGHT / 2),
            (*random.uniform(*TRUNK_SIDES, 2), 1.4 * HEIGHT),
            *random.uniform((-LEAN_DEG, -LEAN_DEG, 0), (LEAN_DEG, LEAN_DEG, 360)),
        )
        for _ in range(count)
    ]
    return _strip(random, boxes + (_barrier(random, 0.4, 0.3) if shut else []))


def rubble(random: np.random.Generator, ball: float, shut: bool) -> World:
    """Slabs at every attitude and height, which overlap freely. A row of fallen slabs shuts it."""
    a, b, c = np.mean(SLAB_SIDES, axis=0)
    grown = a * b * c + (a * b + b * c + c * a) * ball + math.pi * ((a + b + c) / 4 + ball / 6) * ball**2
    boxes = [
        box_at(
            random.uniform((APRON, 0, 0), (APRON + DEPTH, WIDTH, HEIGHT)),
            random.uniform(*SLAB_SIDES),
            *random.uniform(-90, 90, 3),
        )
        for _ in range(round(RUBBLE_COVER * DEPTH * WIDTH * HEIGHT / grown))
    ]
    return _strip(random, boxes + (_barrier(random, 2.0, 0.5) if shut else []))


def _barrier(random: np.random.Generator, width: float, thickness: float) -> list[Document]:
    """Pieces that lean alike and overlap, from one side of the strip to the other."""
    x, lean = APRON + random.uniform(0.2, 0.8) * DEPTH, random.uniform(-LEAN_DEG, LEAN_DEG, 2)
    return [
        box_at(
            (x + random.uniform(-0.2, 0.2) * thickness, y, HEIGHT / 2),
            (thickness, width, 2 * HEIGHT),
            *lean,
            0,
        )
        for y in np.arange(-1.0, WIDTH + 1.0 + width / 2, 0.8 * width)
    ]


def _strip(random: np.random.Generator, boxes: list[Document]) -> World:
    size = np.array([DEPTH + 2 * APRON, WIDTH, HEIGHT])
    start, goal = (np.array([x, random.uniform(1.5, WIDTH - 1.5), 1.5]).round(2) for x in (1, size[0] - 1))
    return World(size, start, goal, boxes)
