"""This checkout as ROS finds a package, since an editable install leaves nothing in the ament index."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def install(prefix):
    """Returns the environment variables with which `ros2 launch` finds it."""
    links = {
        "share/ament_index/resource_index/packages/rcoa_nmpc": "resource/rcoa_nmpc",
        **{f"share/rcoa_nmpc/launch/{file.name}": file for file in ROOT.glob("launch/*.py")},
        "share/rcoa_nmpc/config": "config",
        "lib/rcoa_nmpc": "libexec",
    }
    for link, target in links.items():
        (prefix / link).parent.mkdir(parents=True, exist_ok=True)
        (prefix / link).symlink_to(ROOT / target)
    search_path = os.pathsep.join([str(prefix), os.environ.get("AMENT_PREFIX_PATH", "")])
    return {"AMENT_PREFIX_PATH": search_path, "PYTHONUNBUFFERED": "1"}
