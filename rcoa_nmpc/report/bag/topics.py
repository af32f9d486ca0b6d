"""The package's topics, and which of a bag's topics they are."""

from __future__ import annotations

from collections.abc import Iterable

from rcoa_nmpc.errors import InputError

TYPES = {
    "odometry": "nav_msgs/msg/Odometry",
    "obstacles": "visualization_msgs/msg/MarkerArray",
    "detections": "vision_msgs/msg/Detection3DArray",
    "path": "nav_msgs/msg/Path",
    "rotor_commands": "sensor_msgs/msg/JointState",
    "predicted_path": "nav_msgs/msg/Path",
    "mode": "std_msgs/msg/String",
    "markers": "visualization_msgs/msg/MarkerArray",
    "receipts": "diagnostic_msgs/msg/DiagnosticArray",
    "diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "tf": "tf2_msgs/msg/TFMessage",
}
#: Several vehicles may share these, so they are also looked for in the namespaces above.
SHARED = ("obstacles", "detections", "diagnostics")
#: Only the controller publishes these, so they show where it ran.
SIGNATURES = ("rotor_commands", "predicted_path", "receipts")

#: The key, in the metadata of a bag written here, of what no topic carries.
METADATA_KEY = "rcoa_nmpc"


def choose_topics(
    recorded: Iterable[tuple[str, str]], namespace: str | None = None, odometry: str | None = None
) -> tuple[str, dict[str, str]]:
    """From pairs of topic and type: the controller's namespace, and the topic of each role that has one."""
    found = {(absolute(topic), kind) for topic, kind in recorded}
    namespace = _only_namespace(found, odometry) if namespace is None else absolute(namespace)
    if namespace and not any(topic.startswith(f"{namespace}/") for topic, _ in found):
        raise InputError(f"nothing was recorded in the namespace {namespace}; {_listing(found)}")
    parts = namespace.split("/")
    above = ["/".join(parts[:count]) for count in range(len(parts), 0, -1)]
    topics = {}
    for role, kind in TYPES.items():
        places = above if role in SHARED else [namespace]
        if matches := [f"{place}/{role}" for place in places if (f"{place}/{role}", kind) in found]:
            topics[role] = matches[0]
    if odometry is not None or "odometry" not in topics:
        topics["odometry"] = _remapped_odometry(found, namespace, odometry)
    return namespace, topics


def absolute(name: str) -> str:
    """With one leading slash and none at the end; the root namespace is the empty string."""
    return f"/{name.strip('/')}".rstrip("/")


def _only_namespace(found: set[tuple[str, str]], odometry: str | None) -> str:
    for roles in (SIGNATURES, ("odometry",)):
        split = [(*topic.rsplit("/", 1), kind) for topic, kind in found if topic]
        places = sorted({place for place, role, kind in split if role in roles and kind == TYPES[role]})
        if len(places) > 1 and odometry is not None:
            places = [place for place in places if absolute(odometry).startswith(f"{place}/")][-1:] or places
        if len(places) > 1:
            listed = ", ".join(place or "/" for place in places)
            raise InputError(f"it holds several vehicles; choose one with --namespace: {listed}")
        if places:
            return places[0]
    return ""


def _remapped_odometry(found: set[tuple[str, str]], namespace: str, asked: str | None) -> str:
    offered = sorted(topic for topic, kind in found if kind == TYPES["odometry"])
    if not offered:
        raise InputError(f"it holds no {TYPES['odometry']} messages; {_listing(found)}")
    if asked is not None:
        if absolute(asked) not in offered:
            raise InputError(f"it holds no odometry on {absolute(asked)}, only on {', '.join(offered)}")
        return absolute(asked)
    # A topic named `odometry` in another namespace is another vehicle's.
    fitting = [topic for topic in offered if topic.startswith(f"{namespace}/")]
    fitting = fitting or [
        topic for topic in offered if topic == "/odometry" or not topic.endswith("/odometry")
    ]
    if len(fitting) != 1:
        raise InputError(f"choose the vehicle's odometry with --odometry: {', '.join(offered)}")
    return fitting[0]


def _listing(found: set[tuple[str, str]]) -> str:
    topics = sorted({topic for topic, _ in found})
    return (
        f"its topics are {', '.join(topics[:20])}{', ...' * (len(topics) > 20)}" if topics else "it is empty"
    )
