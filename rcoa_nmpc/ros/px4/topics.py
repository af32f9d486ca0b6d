"""The names of PX4's topics. They are relative, so the node's namespace supplies a prefix such as /px4_1."""

from __future__ import annotations

import re
from collections.abc import Iterable

_ODOMETRY = re.compile(r"(.*)/fmu/out/vehicle_odometry(_v\d+)?")


def topic_name(base: str, message_type: type) -> str:
    """The name under which a PX4 of the same release as `message_type` offers the topic."""
    version = getattr(message_type, "MESSAGE_VERSION", 0)
    return f"fmu/{base}_v{version}" if version else f"fmu/{base}"


def candidate_names(base: str, message_type: type) -> list[str]:
    """`topic_name` first, then the other names that PX4 1.14 to 1.17 may give to the topic."""
    return list(dict.fromkeys([topic_name(base, message_type), f"fmu/{base}", f"fmu/{base}_v1"]))


def silence_hint(wanted: str, published: Iterable[str]) -> str:
    """What to check when no odometry arrives on `wanted`, given the full names that have a publisher."""
    offered = {name: match[1] for name in published if (match := _ODOMETRY.fullmatch(name))}
    prefix = wanted.rpartition("/fmu/")[0]
    if prefix in offered.values():
        return (
            "PX4 offers it, so check that its estimator is running and that px4_msgs was built from the "
            "branch of PX4's release"
        )
    if offered:
        launches = " or ".join(sorted(f"namespace:={found or '/'}" for found in set(offered.values())))
        return f"PX4 publishes under another prefix; launch with {launches}"
    return (
        "check that the Micro XRCE-DDS Agent is running, that `uxrce_dds_client status` in PX4's console "
        "says connected, and that ROS_DOMAIN_ID equals PX4's UXRCE_DDS_DOM_ID"
    )
