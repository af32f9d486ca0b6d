import importlib.util
import os
import shutil
import subprocess

import pytest
from installed import install

from rcoa_nmpc.ros.children import private_graph


@pytest.fixture
def launch(tmp_path):
    """Starts the real `ros2 launch`, under the command `within` if there is one."""
    if not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")):
        pytest.skip("needs `ros2 launch`")
    environment = os.environ | private_graph() | install(tmp_path)

    def start(*arguments, within=()):
        return subprocess.Popen(
            [*within, "ros2", "launch", "--noninteractive", "rcoa_nmpc", *arguments],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return start
