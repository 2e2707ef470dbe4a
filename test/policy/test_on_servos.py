"""A shield on simulated servos, judged on the plant's meshes."""

import numpy as np
import pytest

from helpers.policy.picks import pick
from helpers.policy.trials import judged, plant_of, reckless_episode, settings_of
from helpers.tool import motions
from proxycbf_ros import Scene, Shape, Shield
from proxycbf_ros.sim.policies.episode import Episode


def episode_of(shield, policy, duration, servos="menagerie", start=None, space="joints"):
    plant = plant_of("so101", shield.settings, servos, start, payload=0.05)
    return Episode(plant, 30.0, 1.0).run(policy, shield, duration, space)


def tips(shield, episode):
    positions = episode.signals()["plant_position"][::5]
    return np.array([shield.controller.robot.pose(q)[:3, 3] for q in positions])


@pytest.mark.parametrize("servos", ["menagerie", "soft"])
@pytest.mark.parametrize(("kind", "seed"), [("diving", 4), ("diving", 5), ("bang_bang", 4)])
def test_a_reckless_policy_touches_nothing(shield, servos, kind, seed):
    run = judged(
        shield.settings, reckless_episode("so101", servos, kind, seed, shield=shield), False
    )
    assert run["height"] > 0.0
    assert run["limit"] > 0.0
    assert run["travel"] > 3.0
    assert not run["fault"]


@pytest.mark.parametrize(("arm", "rate"), [("so101", 10.0), ("so101", 30.0), ("panda", 15.0)])
def test_the_tools_speed_limit_holds_while_a_stiff_servo_rushes_at_each_step(arm, rate):
    shield = Shield(settings_of(arm, False).replace({"rate": rate, "tool.max_speed": 0.25}))
    true = reckless_episode(arm, "menagerie", "bang_bang", 4, 2.0, shield).signals()
    states = true["plant_position"], true["plant_velocity"]
    assert 0.1 < motions.speeds(shield.controller.robot, *states)[0].max() < 0.25


def test_a_joint_at_its_limit_is_not_thrown_past_it_when_another_reverses():
    shield, start = Shield(settings_of("panda", False)), [0, 0.2, 0, -0.3, 0, 1.9, 0.8, 0.04]

    def policy(time, q):
        return np.array([0, 1.0 if time % 1.4 < 0.7 else -1.0, 0, 0, 0, 1.9, 0.8])

    plant = plant_of("panda", shield.settings, "impedance", start)
    run = judged(shield.settings, Episode(plant, 15.0, 1.0).run(policy, shield, 4.0), False)
    assert 0.0 < run["limit"] < 0.1
    assert run["travel"] > 3.0


def test_without_the_shield_it_would(shield):
    episode = reckless_episode("so101", "menagerie", "diving", 4, shield=shield, shielded=False)
    assert judged(shield.settings, episode, False)["height"] < -0.05


@pytest.mark.parametrize("rate", [10.0, 50.0])
def test_other_rates_are_safe_too(settings, rate):
    shield = Shield(settings.replace({"rate": rate}))
    stopping, sliding = (
        judged(settings, reckless_episode("so101", "soft", "diving", seed, shield=shield), False)
        for seed in (4, 5)
    )
    assert 0.0 < stopping["height"] < 0.02
    assert sliding["height"] > 0.0
    assert sliding["travel"] > 3.0
    assert not stopping["fault"] + sliding["fault"]


def test_a_policy_that_hangs_in_a_dive_leaves_the_arm_safe(shield, home):
    def policy(time, q):
        return None if time > 0.15 else home + np.array([0.0, 1.5, 0.0, 0.0, 0.0])

    assert judged(shield.settings, episode_of(shield, policy, 1.0), False)["height"] > 0.0


@pytest.mark.parametrize("slide", [False, True])
def test_it_stops_on_its_path_or_slides_along_the_table(settings, home, slide):
    shield = Shield(settings, slide=slide)
    x, _, z = shield.controller.robot.pose(home)[:3, 3]

    def policy(time, q):
        return [x, 0.1 * np.clip(time - 1.5, 0.0, 0.8), max(z - 0.3 * time, -0.03)]

    episode = episode_of(shield, policy, 3.0, space="tip")
    end = tips(shield, episode)[-1]
    assert end[:2] == pytest.approx([x, 0.08 * slide], abs=0.008)
    assert 0.0 < judged(settings, episode, False)["last_height"] < (0.025 if slide else 0.012)
    assert episode.statuses[-1].reason.startswith("held back by table:")


def test_a_jaw_that_opens_toward_the_table_waits_while_the_arm_makes_room(shield):
    start = np.array([0.0, 0.75, 0.35, -1.1, 0.0, 0.0])
    flipped = np.array([0.0, 0.75, 0.35, -1.1, 2.8, 0.0])
    for pose in (start, flipped):
        shield.reset()
        episode = episode_of(
            shield, lambda time, q, pose=pose: pose + 1.6 * np.eye(6)[5], 2.5, start=pose
        )
        if any(status.changed for status in episode.statuses):
            break
    assert "table:moving_jaw_so101_v1_link" in episode.statuses[1].active
    assert judged(shield.settings, episode, False)["height"] > 0.0
    assert episode.plant.fingers[0] == pytest.approx(1.6, abs=0.02)


@pytest.mark.parametrize("servos", ["menagerie", "soft"])
def test_a_cube_is_picked_in_about_the_same_time(shield, servos):
    bare, shielded = (pick("so101", servos, shield.settings, 3, k) for k in (None, shield))
    assert bare["lifted"]
    assert shielded["lifted"]
    assert shielded["time"] < 1.15 * bare["time"]
    assert shielded["height"] > 0.0


@pytest.mark.slow
def test_an_arm_that_rests_folded_up_stays_until_asked_and_then_gets_out(home):
    shield, rest = Shield(settings_of("so101")), np.array([0.0, -1.72, 1.55, 1.25, 0.0, 0.0])
    goal = np.append(home, 0.0)
    episode = episode_of(
        shield, lambda t, q: rest + (goal - rest) * np.clip(t / 2 - 0.5, 0, 1), 3.2, start=rest
    )
    signals = episode.signals()
    early = signals["plant_command"][(signals["plant_time"] > 0.7) & (signals["plant_time"] < 1.45)]
    assert episode.statuses[0].min_barrier < 0.0
    assert np.ptp(early, axis=0).max() < 0.02
    assert episode.plant.read() == pytest.approx(goal, abs=0.01)


def test_an_arm_that_lies_on_the_table_stays_until_asked_and_then_gets_up(shield, home):
    low = home + np.array([0.0, 0.48, 0.0, 0.0, 0.0])
    episode = episode_of(shield, lambda t, q: low if t < 1.0 else home, 2.5, start=[*low, 0.0])
    signals = episode.signals()
    assert episode.statuses[0].min_barrier < 0.0
    assert np.abs(signals["plant_position"][signals["plant_time"] < 1.45] - low).max() < 0.02
    assert episode.plant.position == pytest.approx(home, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("arm", "servos"), [("so101", "menagerie"), ("panda", "impedance")])
def test_no_arm_touches_itself(arm, servos):
    settings = settings_of(arm)
    runs = [judged(settings, reckless_episode(arm, servos, "bang_bang", k)) for k in range(6)]
    assert not [run for run in runs if run["itself"] or run["height"] <= 0.0 or run["fault"]]
    bare = (reckless_episode(arm, servos, "bang_bang", k, shielded=False) for k in range(6))
    assert any(judged(settings, episode)["itself"] for episode in bare)


def test_the_arm_waits_for_a_person_and_a_silent_tracker_stops_it(shield, home):
    scene, speeds = Scene(shield), []

    def policy(time, q):
        """A hand walks in at 1.6 m/s, would be at the arm after 1.5 s, and leaves."""
        if 0.0 < time < 4.0:
            distance = 0.35 + 1.6 * max(1.5 - time, time - 2.0, 0.0)
            scene.set_people(Shape.sphere(0.05, [distance, 0.0, 0.15]))
        return home + np.array([0.8 * np.sin(2.0 * time), 0.0, 0.0, 0.0, 0.0])

    episode = episode_of(shield, policy, 5.0, "soft")
    signals = episode.signals()
    time = signals["plant_time"] - episode.began
    for begin, end in ((0.0, 0.5), (1.5, 2.0), (3.0, 4.0), (4.9, 5.5)):
        speeds.append(np.abs(signals["plant_velocity"][(time > begin) & (time < end), 0]).max())
    assert [speed > 0.5 for speed in speeds] == [True, False, True, False]
    assert max(speeds[1::2]) < 0.03
    assert "people.timeout" in episode.statuses[-1].fault
