"""What every test shares: a compile cache, repeatable Hypothesis runs and DDS that stays on this machine."""

import os
import shutil
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_configure(config: pytest.Config) -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Some releases of ROS always check the types of a message's fields, and the others only with this.
    os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

    # Workers and child processes inherit it, so each problem is compiled once in a run.
    if "RCOA_NMPC_CACHE" not in os.environ:
        cache = os.environ["RCOA_NMPC_CACHE"] = tempfile.mkdtemp(prefix="rcoa_nmpc-test-cache-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))

    # Each worker has a domain of its own. Humble knows only the older variable.
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
