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


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--wide", action="store_true", help="run every case of the tests marked `usually`")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Function]) -> None:
    """A sweep of flights takes minutes, so without --wide only the cases that it names are flown."""
    if config.getoption("--wide"):
        return
    left_out = [
        item
        for item in items
        if (marker := item.get_closest_marker("usually")) and item.callspec.id not in marker.args
    ]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "usually(*ids): the only cases that run without --wide")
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
