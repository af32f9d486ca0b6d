"""SIGINT and SIGTERM as one exception, so that both unwind the program and its children."""

from __future__ import annotations

import signal
from types import FrameType
from typing import Any


class Interrupts:
    """While entered, either signal raises `KeyboardInterrupt` and is remembered in `received`."""

    def __init__(self) -> None:
        self.received = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Interrupts:
        for number in (signal.SIGINT, signal.SIGTERM):
            self._previous[number] = signal.signal(number, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _interrupt(self, number: int, _: FrameType | None) -> None:
        self.received = number
        raise KeyboardInterrupt
