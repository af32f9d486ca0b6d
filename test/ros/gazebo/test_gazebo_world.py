"""The SDF world: what it holds, and what libsdformat makes of it."""

import dataclasses
import math
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from multirotors import ring
from scipy.spatial.transform import Rotation

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.formats.scenario import load_scenario, parse_scenario
from rcoa_nmpc.formats.shipped import locate, shipped_names
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.ros.external_scenario import lasting_boxes, resting_place
from rcoa_nmpc.ros.gazebo.motors import rotor_speeds
from rcoa_nmpc.ros.gazebo.world import world_sdf
from rcoa_nmpc.sim.clearance import clearance
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.timed_box import TimedBox, lifetime

SLALOM = load_scenario("three_boxes")
ODD_NAMES = [
    "</model><plugin filename='x'/>",
    'a & "b"',
    "twin",
    "twin",
    "a::b",
    "__x__",
    "\0\x1b\n",
    "mur é 壁",
    "",
]
ODD = dataclasses.replace(
    SLALOM,
    name="<odd> & world",
    obstacles=[
        Box([3 * i, 4, 2], [1, 1, 1], velocity=[0, i % 2, 0], name=name) for i, name in enumerate(ODD_NAMES)
    ],
)
SENSING = parse_scenario(
    "vehicle: paper\nstart: {position: [0, 0, 2]}\npath: {waypoints: [[6, 0, 2]]}\nsensors:\n"
    "- {type: camera, fov_deg: [87, 58], range: 9, pixels: [160, 120], rate: 30, position: [0.1, 0, 0]}\n"
    "- {type: lidar, elevation_deg: [-7, 52], range: 40, points: 20000, noise: 0.02, rpy_deg: [0, 20, 0]}"
)
CONFIG = Path(__file__).parents[3] / "config"
SDF_TOOL = shutil.which("ign") or shutil.which("gz")
needs_sdformat = pytest.mark.skipif(SDF_TOOL is None, reason="needs sdformat's `ign sdf` or `gz sdf`")


def parsed(scenario, **options):
    return ElementTree.fromstring(world_sdf(scenario, **options)).find("world")


def numbers(element, path):
    return np.array(element.findtext(path).split(), dtype=float)


def boxes_of(world):
    return [model for model in world.findall("model") if model.get("name").startswith("box_")]


def motors_of(world):
    return world.findall("model/plugin[@name='gz::sim::systems::MulticopterMotorModel']")


@given(st.lists(st.floats(-math.pi, math.pi), min_size=3, max_size=3) | st.just([0.3, math.pi / 2, 0.5]))
def test_a_wall_in_the_world_is_the_box_of_the_controller(rpy):
    turn = Rotation.from_euler("xyz", rpy)
    box = Box([1, -2, 3], [4, 5, 6], np.roll(turn.as_quat(), 1), velocity=[0.5, 0, 0])
    (model,) = boxes_of(parsed(dataclasses.replace(SLALOM, obstacles=[box])))
    assert numbers(model, "pose").tolist() == [1, -2, 3, 0, 0, 0]
    written = Rotation.from_euler("xyz", numbers(model, "link/pose")[3:])
    assert written.as_matrix() == pytest.approx(turn.as_matrix(), abs=1e-6)
    for shape in ("collision", "visual"):
        assert numbers(model, f"link/{shape}/geometry/box/size").tolist() == [4, 5, 6]
    # It waits for the start of the flight, which sends it its velocity.
    control, trigger = model.findall("plugin")
    assert control.find("initial_linear") is None
    assert trigger.find("output").get("topic") == control.findtext("topic")
    assert yaml.safe_load(trigger.findtext("output")) == {"linear": {"x": 0.5, "y": 0, "z": 0}}
    assert (model.findtext("static"), model.findtext("link/gravity")) == ("false", "false")


def test_names_stay_text():
    world = parsed(ODD)
    names = [model.get("name") for model in boxes_of(world)]
    assert len(set(names)) == len(ODD_NAMES)
    assert [names[i] for i in (0, 1, 7)] == [f"box_{i}_{ODD_NAMES[i]}" for i in (0, 1, 7)]
    assert all(plugin.get("filename").startswith("gz-sim-") for plugin in world.iter("plugin"))


@pytest.mark.parametrize("name", [*shipped_names("vehicle"), "canted"])
def test_the_model_is_the_vehicle_and_stands_on_the_floor(name):
    vehicle = ring(6, cant_deg=40, forward_deg=10) if name == "canted" else load_vehicle(name)
    vehicle = dataclasses.replace(vehicle, motor_order=(3, 1, 0, 2, *vehicle.motor_order[:3:-1]))
    bounds = Bounds([-9, -9, -1.5], [30, 9, 9])
    world = parsed(dataclasses.replace(SLALOM, vehicle=vehicle, bounds=bounds))
    model = world.find("model[@name='quadrotor']")
    assert sum(float(mass.text) for mass in model.iter("mass")) == pytest.approx(vehicle.mass)
    moments = [float(model.findtext(f"link/inertial/inertia/{key}")) for key in ("ixx", "iyy", "izz")]
    assert moments[:2] == pytest.approx(vehicle.inertia[:2])
    assert 0.8 * vehicle.inertia[2] < moments[2] < moments[0] + moments[1]
    assert numbers(world, "model[@name='ground']/pose")[2] == -1.5
    assert 0 <= clearance(vehicle, [], numbers(model, "pose")[:3], [1, 0, 0, 0], bounds=bounds) + 1e-9 < 0.005

    # The adapter's speeds, through the equations of Gazebo's motor model, give the wrench that was meant.
    thrusts = vehicle.hover_thrusts * np.linspace(0.7, 1.2, len(vehicle.rotors))
    speeds, wrench = rotor_speeds(vehicle, thrusts), np.zeros(4)
    for motor in motors_of(world):
        speed = min(speeds[int(motor.findtext("actuator_number"))], float(motor.findtext("maxRotVelocity")))
        thrust = float(motor.findtext("motorConstant")) * speed**2
        hub, rpy = np.split(np.array(numbers(model, f"link[@name='{motor.findtext('linkName')}']/pose")), 2)
        force = Rotation.from_euler("xyz", rpy).apply([0, 0, thrust])
        twist = {"ccw": -1, "cw": 1}[motor.findtext("turningDirection")] * float(
            motor.findtext("momentConstant")
        )
        wrench += [force[2], *(np.cross(hub, force) + twist * force)]
    assert wrench == pytest.approx(vehicle.mixer @ thrusts)


def test_the_x500_hovers_at_its_known_speed_and_no_speed_is_negative():
    assert rotor_speeds(load_vehicle("x500"), [5.058, 0, -1, 99]) == pytest.approx(
        [769.2, 0, 0, 1000], abs=0.1
    )


def test_the_bridge_names_the_topics_of_the_model():
    bridge = yaml.safe_load((CONFIG / "gazebo_bridge.yaml").read_text())
    topics = {entry["ros_topic_name"]: (entry["gz_topic_name"], entry["direction"]) for entry in bridge}
    world = parsed(SLALOM)
    moving = parsed(load_scenario("crossing_traffic"))
    motor, (model,) = motors_of(world)[0], world.findall("model/plugin[dimensions='3']/..")
    assert topics == {
        "/clock": ("/clock", "GZ_TO_ROS"),
        "scenario_start": (moving.find("model/plugin/input").get("topic"), "ROS_TO_GZ"),
        "odometry": (f"/model/{model.get('name')}/odometry", "GZ_TO_ROS"),
        "motor_speed": (
            f"/{motor.findtext('robotNamespace')}/{motor.findtext('commandSubTopic')}",
            "ROS_TO_GZ",
        ),
    }


def test_the_sensors_have_the_mountings_and_the_views_of_the_scenario():
    world = parsed(SENSING)
    camera, lidar = world.findall("model/link[@name='base_link']/sensor")
    assert [each.findtext("gz_frame_id") for each in (camera, lidar)] == ["camera_0_optical", "lidar_1"]
    assert numbers(camera, "pose").tolist() == [0.1, 0, 0, 0, 0, 0]
    assert numbers(lidar, "pose") == pytest.approx([0, 0, 0, 0, math.radians(20), 0])

    (across,) = numbers(camera, "camera/horizontal_fov")
    width, height = (int(camera.findtext(f"camera/image/{side}")) for side in ("width", "height"))
    up = 2 * math.atan(math.tan(across / 2) * height / width)  # Gazebo's pixels are square
    assert np.degrees([across, up]) == pytest.approx([87, 58.25], abs=0.26)
    assert (width, numbers(camera, "camera/clip/far"), numbers(camera, "update_rate")) == (160, 9, 30)

    columns, rows = (int(each.text) for each in lidar.iter("samples"))
    (left, lowest), (right, highest) = (
        [math.degrees(float(each.text)) for each in lidar.iter(end)] for end in ("min_angle", "max_angle")
    )
    assert (lowest, highest) == pytest.approx((-7, 52))
    assert (right - left) * columns / (columns - 1) == pytest.approx(360)
    assert 20000 - rows < rows * columns <= 20000
    assert (numbers(lidar, "lidar/range/max"), numbers(lidar, "lidar/noise/stddev")) == (40, 0.02)

    # The lidar sees the world, whose visuals have every flag, and nothing of the vehicle.
    mask = int(lidar.findtext("lidar/visibility_mask"))
    own = [each.findtext("visibility_flags") for each in world.findall("model[@name='quadrotor']/*/visual")]
    assert mask
    assert {int(flags) & mask for flags in own} == {0}
    assert len(list(world.iter("visibility_flags"))) == len(own)


def test_each_kind_of_sensor_has_a_bridge_file_that_names_its_topics():
    camera, lidar = parsed(SENSING).iter("sensor")
    files = "".join((CONFIG / f"gazebo_{each.get('type')}.yaml").read_text() for each in (camera, lidar))
    assert {entry["ros_topic_name"]: entry["gz_topic_name"] for entry in yaml.safe_load(files)} == {
        "depth": camera.findtext("topic"),
        "camera_info": camera.findtext("camera/camera_info_topic"),
        "points": f"{lidar.findtext('topic')}/points",
    }


def test_only_a_world_with_sensors_is_rendered():
    rendering = "plugin[@name='gz::sim::systems::Sensors']"
    assert [len(parsed(scenario).findall(rendering)) for scenario in (SLALOM, SENSING)] == [0, 1]


def test_the_real_time_factor_is_checked_and_written(capsys):
    assert main(["sdf", "three_boxes", "--real-time-factor", "0"]) == 2
    assert "real_time_factor" in capsys.readouterr().err
    assert main(["sdf", "three_boxes", "--real-time-factor", "0.25"]) == 0
    assert (
        ElementTree.fromstring(capsys.readouterr().out).findtext("world/physics/real_time_factor") == "0.25"
    )


def test_a_timed_box_lasts_for_the_controller_as_it_does_in_the_world():
    scenario = dataclasses.replace(SLALOM, obstacles=[TimedBox([1, 2, 3], [1, 1, 1], appear=2, vanish=3)])
    assert [lifetime(box) for box in lasting_boxes(scenario)] == [(0, math.inf)]
    assert len(boxes_of(parsed(scenario))) == 1


def test_the_world_for_px4_is_named_as_its_file_and_has_no_vehicle(tmp_path, capsys):
    assert main(["sdf", "narrow_passage", "--px4", "-o", str(tmp_path / "my_slit.sdf")]) == 0
    world = ElementTree.parse(tmp_path / "my_slit.sdf").find("world")
    assert world.get("name") == "my_slit"
    assert not motors_of(world)
    assert world.find("spherical_coordinates") is not None
    x, y, _ = load_scenario("narrow_passage").start.position
    assert f"PX4_GZ_WORLD=my_slit PX4_GZ_MODEL_POSE={x:g},{y:g}," in capsys.readouterr().err


def test_px4s_x500_rests_on_its_legs_above_the_ground():
    # Its skids are 15 mm thick, and centred 0.2195 m under the body.
    assert resting_place(SLALOM, load_vehicle("x500")) == pytest.approx([0, 0, 0.2195 + 0.0075])


def test_bad_input_leaves_the_files_alone(tmp_path, capsys):
    scenario = Path(shutil.copy(locate("scenario", "three_boxes"), tmp_path))
    text = scenario.read_text()
    assert main(["sdf", str(scenario), "-o", str(scenario)]) == 2
    assert main(["sdf", str(scenario), "--vehicle", "x5000", "-o", str(tmp_path / "world.sdf")]) == 2
    assert "x5000" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def sdformat_says(text, file):
    file.write_text(text, encoding="utf-8")
    result = subprocess.run([SDF_TOOL, "sdf", "--check", file], capture_output=True, text=True)
    complaints = [line for line in result.stderr.splitlines() if "backward" not in line]
    return result.stdout.strip(), complaints


@needs_sdformat
@pytest.mark.parametrize(("scenario", "for_px4"), [(SLALOM, False), (SLALOM, True), (ODD, False)])
def test_sdformat_accepts_the_world_without_a_warning(scenario, for_px4, tmp_path):
    assert sdformat_says(world_sdf(scenario, for_px4=for_px4), tmp_path / "world.sdf") == ("Valid.", [])


@needs_sdformat
def test_sdformat_would_notice_a_broken_world(tmp_path):
    _, complaints = sdformat_says(
        world_sdf(SLALOM).replace("<child>rotor_0", "<child>none"), tmp_path / "world.sdf"
    )
    assert complaints
