"""Real PX4 in simulation: starting it, and reading what truly happened from its log."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.ros.external_scenario import resting_place
from rcoa_nmpc.ros.gazebo.world import world_sdf

LOGGED = {
    "vehicle_local_position_groundtruth": 0,
    "vehicle_attitude_groundtruth": 0,
    "vehicle_status": 0,
    "vehicle_command": 0,
    "vehicle_land_detected": 0,
    "offboard_control_mode": 0,
    "vehicle_odometry": 20,
    "vehicle_angular_velocity_groundtruth": 0,
    "vehicle_rates_setpoint": 0,
    "actuator_motors": 0,
    "vehicle_visual_odometry": 0,
}
PARAMETERS = {
    "COM_OF_LOSS_T": 0.3,
    "COM_OBL_RC_ACT": 5,
    "MC_AIRMODE": 1,
    "UXRCE_DDS_SYNCT": 0,
    "SDLOG_MODE": 2,  # from boot to shutdown
}
ON_CAPTURE = {
    "EKF2_EV_CTRL": 11,
    "EKF2_HGT_REF": 3,
    "EKF2_GPS_CTRL": 0,
    "EKF2_MAG_TYPE": 5,
    "EKF2_EVP_NOISE": 0.01,
    "EKF2_EVA_NOISE": 0.05,
    "EKF2_DELAY_MAX": 40,
    "EKF2_ASP_DELAY": 0,
    "EKF2_TAU_POS": 0.1,
    "EKF2_TAU_VEL": 0.1,
    "EKF2_ACC_NOISE": 1.0,
    "EKF2_GYR_NOISE": 0.1,
    "COM_OBL_RC_ACT": 4,
}
SIH_AIRFRAMES = {4: "sihsim_quadx", 6: "sihsim_hex"}
SIH_RATE = 250  # Hz
X500_CENTRE = (0, 0, 0.24)  # m, in its Gazebo model


def sih_parameters(scenario, output):
    """What makes SIH the scenario's vehicle, which may differ from `sih` in its rotors and drag."""
    vehicle = scenario.vehicle
    # SIH moves its motor lag on by one step for each command, however seldom they come.
    share = scenario.controller.rate / SIH_RATE if output == "motors" else 1.0
    return {
        "SIH_T_MAX": vehicle.thrust_max,
        "SIH_Q_MAX": vehicle.thrust_max * vehicle.torque_per_thrust,
        "SIH_T_TAU": vehicle.motor_lag * share,
        "SIH_KDV": vehicle.drag[0],
        "SIH_DISTSNSR_OVR": 10000,  # a rangefinder would hide a false landing
        "MPC_THR_HOVER": round(float(vehicle.hover_thrusts.mean()) / vehicle.thrust_max, 2),
    }


def attitudes_in_enu(quaternions):
    """PX4's attitudes as rotations from FLU to ENU, converted here and not by the code under test."""
    return _NED_TO_ENU * Rotation.from_quat(np.roll(quaternions, -1, axis=-1)) * _FLU_TO_FRD


_NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FLU_TO_FRD = Rotation.from_matrix(np.diag([1, -1, -1]))


@contextlib.contextmanager
def running(command, log, environment=None, rank=0):
    """A process in a group of its own, which ends with the block. `rank` is that of `favour`."""
    with open(log, "w") as stream:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=subprocess.STDOUT,
            env=os.environ | {name: str(value) for name, value in (environment or {}).items()},
            preexec_fn=lambda: (os.setpgrp(), favour(os.getpid(), rank)),
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def favour(pid, rank):
    """Under `chrt`, niceness counts for nothing, and a plan or a scan would hold up all of its priority."""
    if (policy := os.sched_getscheduler(0)) in (os.SCHED_RR, os.SCHED_FIFO):
        priority = os.sched_param(os.sched_getparam(0).sched_priority + rank)
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), policy, priority)


def check_isolated():
    """PX4, its agent and Gazebo listen on every interface, so there must be none but loopback."""
    interfaces = [line.split(":")[0].strip() for line in Path("/proc/net/dev").read_text().splitlines()[2:]]
    if interfaces != ["lo"]:
        raise RuntimeError(f"this needs a network namespace of its own, but there are {interfaces}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


@contextlib.contextmanager
def gazebo_running(binary, directory, scenario):
    """Gazebo with the scenario's world. Gives the variables with which PX4 joins it."""
    world = directory / "world.sdf"
    world.write_text(world_sdf(scenario, "course", for_px4=True))
    models = Path(binary).resolve().parents[3] / "Tools/simulation/gz/models"
    shared = {"GZ_IP": "127.0.0.1", "GZ_SIM_RESOURCE_PATH": models, "PX4_GZ_MODELS": models}
    with running(["gz", "sim", "-s", "-r", world], directory / "gazebo.txt", shared):
        yield shared | {
            "PX4_GZ_STANDALONE": 1,
            "PX4_GZ_WORLD": "course",
            "PX4_SIM_MODEL": "gz_x500",
            "PX4_GZ_MODEL_POSE": "0,0,0",
        }


@contextlib.contextmanager
def px4_running(binary, directory, instance, parameters, environment):
    """PX4 and its agent."""
    files = shutil.copytree(Path(binary).resolve().parents[1] / "etc", directory / "etc")
    (files / "logging").mkdir(exist_ok=True)
    (files / "logging" / "logger_topics.txt").write_text("".join(f"{k} {v}\n" for k, v in LOGGED.items()))
    # The environment cannot set it to PX4's own default, over which the x500's airframe file puts another.
    with open(files / "init.d-posix" / "rcS", "a") as startup:
        startup.write("\nparam set NAV_DLL_ACT 0\n")
    environment = environment | {f"PX4_PARAM_{name}": value for name, value in parameters.items()}
    command = [binary, "-d", "-i", instance, "-w", directory / "px4", files]
    with (
        running(["MicroXRCEAgent", "udp4", "-p", "8888"], directory / "agent.txt", rank=3),
        running(command, directory / "px4.txt", environment, rank=3) as px4,
    ):
        yield px4
    shutil.rmtree(files)


class Log:
    """A flight's log. Times are in seconds of PX4's simulated clock, and places in the scenario's world."""

    def __init__(self, directory):
        from pyulog import ULog

        self.scenario = load_scenario(directory / "scenario.yaml")
        self.steps = json.loads((directory / "steps.json").read_text())
        self.console = (directory / "controller.txt").read_text()
        (file,) = directory.glob("px4/log/*/*.ulg")
        self._topics = {data.name: data.data for data in ULog(str(file)).data_list}
        self.times, self.positions = self.places("vehicle_local_position_groundtruth", "x", "y", "z")
        _, *velocity = self.read("vehicle_local_position_groundtruth", "vx", "vy", "vz")
        self.speeds = np.linalg.norm(velocity, axis=0)
        stamps, *quaternions = self.read("vehicle_attitude_groundtruth", *(f"q[{i}]" for i in range(4)))
        nearest = np.searchsorted(stamps, self.times - 1e-4).clip(max=len(stamps) - 1)
        attitudes = attitudes_in_enu(np.column_stack(quaternions)[nearest])
        if (directory / "world.sdf").exists():
            # Gazebo's truth is that of the model's origin, and in the world.
            self.positions += attitudes.apply(X500_CENTRE) - resting_place(
                self.scenario, self.scenario.vehicle
            )
        self.quaternions = np.roll(attitudes.as_quat(), 1, axis=1)
        self.tilts = np.arccos(attitudes.as_matrix()[:, 2, 2].clip(-1, 1))

    def places(self, topic, *fields):
        """The stamps, and the positions that three fields give in PX4's local frame."""
        times, north, east, down = self.read(topic, *fields)
        origin = resting_place(self.scenario, self.scenario.vehicle)
        return times, origin + np.column_stack([east, north, -down])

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
