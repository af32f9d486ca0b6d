"""The controller's entry in `/diagnostics`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from rcoa_nmpc.control.command import Mode
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.events import ERROR, WARN, Event, Events


def report_holds(loop: ControlLoop, events: Events) -> None:
    """Report what is wrong with the inputs for as long as it lasts."""
    pending = loop.pending
    if pending.other_frames:
        frames = ", ".join(sorted(pending.other_frames))
        text = f"holding: there are obstacles in frame {frames}, but the world is {loop.frame}"
        events.report("frame", f"{text}, and {pending.frame_fault}" if pending.frame_fault else text, ERROR)
    if pending.obstacle_fault:
        events.report("bad_obstacle", f"holding: {pending.obstacle_fault}", ERROR)
    if pending.scans.hold:
        events.report("no_scan", f"holding: {pending.scans.hold}", ERROR)
    if pending.map_fault and loop.state is not None:
        events.report("bad_map", f"holding: {pending.map_fault}", ERROR)
    elif pending.map_wait and loop.state is not None:
        events.report("no_map", f"holding: {pending.map_wait}")
    if pending.position_fault:
        events.report("position", f"holding: {pending.position_fault}", ERROR)
    if pending.detections_stale:
        events.report("stale", "holding: detections have stopped; their last boxes are kept", ERROR)
    elif pending.tracker.stale_count:
        events.report(
            "stale", f"{pending.tracker.stale_count} moving boxes are stale, and taken to have stopped"
        )


def report_conditions(loop: ControlLoop, events: Events) -> None:
    """Report what is wrong in the latest snapshot."""
    if loop.snapshot is None or loop.idle:
        return
    status = loop.snapshot.status
    if status.mode is Mode.BLOCKED:
        events.report("blocked", f"blocked: {status.reason}")
    elif status.reason:
        events.report("slowed", status.reason)
    if status.mode is Mode.FALLBACK:
        events.report("fallback", f"flying without the optimiser: {status.fault}", ERROR)
    if status.lost_rotors:
        events.report("lost_rotor", f"lost rotor {' and '.join(status.lost_rotors)}: land soon", ERROR)
    if status.planner == "dead":
        events.report("planner", "the planner is dead", ERROR)
    position = loop.snapshot.state.position
    if status.predicted_clearance <= 0 and (box := loop.pending.box_around(position)) is not None:
        events.report("inside", f"the vehicle is inside obstacle {box.name}", ERROR)


def measurements(loop: ControlLoop) -> dict[str, object]:
    values: dict[str, object] = {
        "mode": loop.command.mode.value if loop.command else "waiting",
        "ticks": loop.ticks,
        "missed_deadlines": loop.log.missed_deadlines,
        "obstacles": len(loop.pending.tracker),
        "scans": loop.pending.scans.count,
    }
    if loop.snapshot is not None:
        recent = sorted(loop.log.step_seconds.copy())
        values |= {
            "tick_ms": 1e3 * recent[len(recent) // 2],
            "tick_max_ms": 1e3 * recent[-1],
            "input_age_ms": 1e3 * loop.age,
            "predicted_clearance": loop.snapshot.status.predicted_clearance,
            "position_deviation": loop.snapshot.state.position_deviation,
            "margin": loop.snapshot.status.margin,
            "planner": loop.snapshot.status.planner,
            "fallback_cause": loop.command.fault if loop.command else "",
        }
    return values


def status_message(
    name: str, hardware: str, values: Mapping[str, object], events: Sequence[Event]
) -> DiagnosticStatus:
    """The gravest event sets the level and the message, and each is listed as `event.KIND`."""
    gravest = events[0].level if events else 0
    level = {ERROR: DiagnosticStatus.ERROR, WARN: DiagnosticStatus.WARN}.get(gravest, DiagnosticStatus.OK)
    pairs = {**values, **{f"event.{event.key}": event.text for event in events}}
    return DiagnosticStatus(
        level=level,
        name=name,
        hardware_id=hardware,
        message=events[0].text if events else "ok",
        values=[KeyValue(key=key, value=_text(value)) for key, value in pairs.items()],
    )


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
