import numpy as np
import pytest
from scipy.spatial import cKDTree

from helpers.scenes import (
    CAMERA_POSE,
    RADIUS,
    arm_settings,
    as_seen,
    distances,
    on_links,
    plate,
    robot_of,
)
from proxycbf_ros import ProxyCbfError
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.scene.cloud import CloudObstacles
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.scene.packing import pack_solids, unpack_solids

FLOOR = plate([-1, -1, -0.3], [2.5, 0, 0], [0, 2, 0], 100)


class Camera:
    def __init__(self, folder, changes=None):
        settings = arm_settings(folder).replace(changes or {})
        self.robot, self.time = robot_of(settings), 0.0
        self.frames = Frames(self.robot, 0.3, joint_states=True)
        self.obstacles = CloudObstacles(settings, self.frames)

    def sees(self, q, *things):
        self.time += 1.0
        for time in (self.time - 0.5, self.time):
            self.frames.add_state(time, q)
        points = np.vstack([on_links(self.robot, np.array(q)), *things])
        return self.obstacles.update(as_seen(points), CAMERA_POSE, self.time)


@pytest.fixture
def camera(tmp_path):
    return Camera(tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_boxes_cover_the_points_leave_out_the_arm_and_are_tight_near_it(camera, seed):
    rng = np.random.default_rng(seed)
    q = rng.uniform([0.3, -1.0], [2.5, 1.0])
    centers = on_links(camera.robot, q, 100, radius=0.0)
    clutter = [
        plate(rng.choice(centers) + rng.normal(0, 0.3, 3), *rng.normal(0, 0.2, (2, 3)), 30)
        for _ in range(10)
    ]
    points = np.vstack([FLOOR, *clutter])
    points += rng.normal(0, 0.003, points.shape)
    gaps = cKDTree(centers).query(points)[0]
    points = points[(gaps > RADIUS + 0.06) & (np.linalg.norm(points, axis=1) < 2.3)]
    solids = camera.sees(q, points, np.full((5, 3), np.nan))

    assert distances(solids, points).max() <= 0.0
    true = cKDTree(points).query(centers)[0] - RADIUS
    boxed = distances(solids, centers) - RADIUS
    assert (boxed > 0.6 * true - 0.035).all()
    assert boxed.min() > 0.0


def test_the_arm_alone_is_no_obstacle_and_a_blind_camera_is_refused(camera):
    assert camera.sees([1.0, 1.0]) == []
    for blank in (np.nan, 0.0):
        with pytest.raises(ProxyCbfError, match="no valid point"):
            camera.obstacles.update(np.full((3, 9), blank, np.float32), CAMERA_POSE, camera.time)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_few_stray_points_clear_nothing_however_long_they_come(camera, ordered):
    solids, strays = camera.sees([1.0, 1.0], FLOOR), np.full((3, 10_000), np.nan, np.float32)
    strays[:, :150] = as_seen(FLOOR[:150])
    for _ in range(3):
        with pytest.raises(ProxyCbfError, match=r"150 valid points of the 2\d\d needed.*blind"):
            camera.obstacles.update(
                strays if ordered else strays[:, :150], CAMERA_POSE, camera.time
            )
    assert len(camera.obstacles.hold(())) == len(solids) > 0
    assert distances(camera.sees([1.0, 1.0]), FLOOR[:150]).min() > 0.1  # it sees again


def test_a_camera_that_is_covered_from_the_start_is_blind_unless_the_file_expects_so_few(tmp_path):
    def first_cloud(**scene):
        camera = Camera(tmp_path)
        camera.frames.add_state(1.0, [1.0, 1.0])
        obstacles = CloudObstacles(arm_settings(tmp_path, **scene), camera.frames)
        return obstacles.update(as_seen(FLOOR[5050:5080]), CAMERA_POSE, 1.0)

    assert first_cloud(least_points=30)
    with pytest.raises(ProxyCbfError, match="30 valid points of the 100 needed"):
        first_cloud()


@pytest.mark.parametrize("place", [[1.5, 0.0, -0.1], [1.75, 0.5, -0.25]], ids=["beside", "behind"])
def test_what_the_arm_hides_stays_until_the_camera_sees_that_it_has_gone(camera, place):
    thing = plate(place, [0.01, 0, 0], [0, 0.01, 0], 3)
    assert distances(camera.sees([1.0, 0.0], thing), thing).max() <= 0.0
    for _ in range(2):
        assert distances(camera.sees([0.0, 0.0]), thing).max() <= 0.0
    assert camera.sees([1.0, 0.0]) == []


def test_what_the_arm_picks_up_stops_being_an_obstacle_at_once(camera):
    thing = plate([2.15, -0.03, -0.03], [0, 0.06, 0], [0, 0, 0.06], 9)
    assert camera.sees([0.0, 0.0], thing)
    assert camera.obstacles.hold([Held("cup", "tip", np.array([[0.15, 0, 0, 0.05]]))]) == []
    assert camera.sees([0.0, 0.0], thing) == []


def test_only_a_cloud_s_boxes_reach_the_controller_as_coarse(tmp_path):
    settings = arm_settings(tmp_path)
    frames = Frames(robot_of(settings), 0.3, joint_states=True)
    frames.add_state(1.0, [1.0, 1.0])
    points = as_seen(plate([1.5, -0.4, 0.0], [0, 0.8, 0], [0, 0, 1.7]))
    boxes = CloudObstacles(settings, frames).update(points, CAMERA_POSE, 1.0)
    *cloud, other = unpack_solids(pack_solids([*boxes, Solid("ball", np.zeros(3))]))
    assert ({box.coarse for box in cloud}, other.coarse) == ({True}, False)


def test_a_cloud_of_people_sees_far_leaves_out_the_floor_and_forgets_whoever_has_gone(tmp_path):
    floor = {"type": "plane", "point_z": -0.3, "normal_z": 1.0, "margin": 0.2}
    changes = {"barrier_names": ["things", "floor"], "barriers.floor": floor}
    camera = Camera(tmp_path, changes | {"people.cloud": True, "scene.point_cloud": "points"})
    far = plate([4.0, -0.2, 0.0], [0, 0.4, 0], [0, 0, 1.7])
    solids = camera.sees([1.5, 0.0], FLOOR, far)
    assert distances(solids, far).max() <= 0.0 < distances(solids, FLOOR).min() - 1.0
    # Where the arm then hides it, an obstacle would be kept.
    near = plate([1.0, 0.5, 0.0], [0.1, 0, 0], [0, 0, 0.1]) + np.array([0.0, -0.37, -0.05])
    assert camera.sees([1.5, 0.0], near)
    assert camera.sees([0.0, 0.0], FLOOR) == []
    assert camera.obstacles.update(np.zeros((3, 0)), CAMERA_POSE, camera.time) == []
