"""What the settings under `scene` need from the others."""

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

SOURCES = ("scene.point_cloud", "scene.planning_scene")


def scene_is_needed(settings: Settings) -> bool:
    """Whether the arm may only move while the scene node runs."""
    return any(settings[name] for name in SOURCES)


def check_scene(settings: Settings) -> None:
    kinds = [settings.barrier(name)["type"] for name in settings["barrier_names"]]
    for name in SOURCES:
        shows_people = name == "scene.point_cloud" and settings["people.cloud"]
        if settings[name] and "obstacles" not in kinds and not shows_people:
            raise ProxyCbfError(f"{name} needs a barrier of type obstacles; add one.")
    if settings["scene.point_cloud"] and not settings["body.links"]:
        raise ProxyCbfError(
            "scene.point_cloud needs body.spheres, to tell the arm from the obstacles; "
            "proxycbf init writes them."
        )
