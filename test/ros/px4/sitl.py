"""Real PX4 with its SIH quadrotor: starting it, and reading what truly happened from its log."""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

LOGGED = {
    "vehicle_local_position_groundtruth": 0,
    "vehicle_attitude_groundtruth": 0,
    "vehicle_status": 0,
    "vehicle_command": 0,
    "vehicle_land_detected": 0,
    "offboard_control_mode": 0,
    "vehicle_local_position": 20,
    "vehicle_angular_velocity_groundtruth": 0,
    "vehicle_rates_setpoint": 0,
    "actuator_motors": 0,
}
PARAMETERS = {
    "SIH_DISTSNSR_OVR": 10000,  # a rangefinder would hide a false landing
    "UXRCE_DDS_SYNCT": 0,
    "SDLOG_MODE": 2,  # from boot to shutdown
}


@contextlib.contextmanager
def running(command, log, environment=None):
    """A process in a group of its own, which ends with the block."""
    with open(log, "w") as stream:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=subprocess.STDOUT,
            env=os.environ | (environment or {}),
            preexec_fn=os.setpgrp,
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def px4_running(binary, directory, instance=0, parameters=None):
    """PX4 and its agent. Both listen on every interface, so there must be none but loopback."""
    interfaces = [line.split(":")[0].strip() for line in Path("/proc/net/dev").read_text().splitlines()[2:]]
    if interfaces != ["lo"]:
        raise RuntimeError(f"this needs a network namespace of its own, but there are {interfaces}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    files = shutil.copytree(Path(binary).resolve().parents[1] / "etc", directory / "etc")
    (files / "logging").mkdir(exist_ok=True)
    (files / "logging" / "logger_topics.txt").write_text("".join(f"{k} {v}\n" for k, v in LOGGED.items()))
    environment = {
        f"PX4_PARAM_{name}": str(value) for name, value in (PARAMETERS | (parameters or {})).items()
    }
    environment |= {"PX4_SYS_AUTOSTART": "10040", "PX4_SIMULATOR": "sihsim", "PX4_SIM_MODEL": "sihsim_quadx"}
    command = [binary, "-d", "-i", instance, "-w", directory / "px4", files]
    with (
        running(["MicroXRCEAgent", "udp4", "-p", "8888"], directory / "agent.txt"),
        running(command, directory / "px4.txt", environment),
    ):
        yield


class Log:
    """A flight's log. Times are in seconds of PX4's simulated clock."""

    def __init__(self, directory):
        from pyulog import ULog

        (file,) = Path(directory).glob("px4/log/*/*.ulg")
        self._topics = {data.name: data.data for data in ULog(str(file)).data_list}
        self.times, north, east, down, *velocity = self.read(
            "vehicle_local_position_groundtruth", "x", "y", "z", "vx", "vy", "vz"
        )
        #: The ground truth, converted here and not by the code under test.
        self.positions = np.column_stack([east, north, -down])
        self.speeds = np.linalg.norm(velocity, axis=0)
        stamps, w, x, y, z = self.read("vehicle_attitude_groundtruth", *(f"q[{i}]" for i in range(4)))
        nearest = np.searchsorted(stamps, self.times - 1e-4).clip(max=len(stamps) - 1)
        frd_to_ned = Rotation.from_quat(np.column_stack([x, y, z, w])[nearest])
        ned_to_enu = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
        flu_to_frd = Rotation.from_matrix(np.diag([1, -1, -1]))
        attitudes = ned_to_enu * frd_to_ned * flu_to_frd
        self.quaternions = np.roll(attitudes.as_quat(), 1, axis=1)
        self.tilts = np.arccos(attitudes.as_matrix()[:, 2, 2].clip(-1, 1))

    def read(self, topic, *fields):
        """The stamps, and then each field."""
        data = self._topics[topic]
        return data["timestamp"] * 1e-6, *(data[field].astype(float) for field in fields)

    def first(self, topic, field, value, after=0.0):
        """When a field first has a value; NaN if it never does."""
        times, values = self.read(topic, field)
        return float(next(iter(times[(values == value) & (times > after)]), np.nan))

    def between(self, start, end):
        """Which rows of the ground truth lie in a span."""
        return (self.times >= start) & (self.times <= end)
