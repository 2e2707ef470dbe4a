"""The 3-D view in a real browser, with its network off."""

import numpy as np
import pytest

from helpers.arms.sample_arms import TREE_URDF, tree_robot, tree_settings
from helpers.browser import CHROMIUM, chromium, until
from helpers.viewed_runs import CRATE, DRIFT, NEEDS_MESHCAT, run_into_a_crate
from proxycbf_ros.report.document import document
from proxycbf_ros.report.view.embedding import run_view, settings_view

pytest.importorskip("websockets.sync", reason="driving the browser needs websockets")
pytestmark = [NEEDS_MESHCAT, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def show(browser, view, page):
    page.write_text(document("test", view.html), "utf-8")
    browser.open(page)
    assert browser.run("Boolean(window.proxycbfView)"), browser.text("status")


def marked(browser):
    return browser.run("proxycbfView.parts.filter(part => part.marked).map(part => part.name)")


def orange_pixels(picture):
    red, green, blue = picture.transpose(2, 0, 1)
    return np.count_nonzero((red > green + 25) & (green > blue + 40))


def test_a_run_turns_and_plays_to_its_active_barrier_offline(browser, tmp_path):
    show(browser, run_view(run_into_a_crate()), page := tmp_path / "run.html")
    first = browser.picture()
    browser.drag(120, 30)
    turned = browser.picture()
    assert (np.abs(turned - first).max(axis=2) > 20).mean() > 0.02
    assert marked(browser) == []

    browser.click("play")
    until(lambda: browser.text("status").startswith("t = 1.20 s"))
    assert browser.text("status").endswith(f" m at {CRATE}")
    assert browser.text("active") == f"Held back by {CRATE}"
    assert CRATE in marked(browser)
    assert orange_pixels(browser.picture()) > orange_pixels(turned) + 300
    ball = browser.run("proxycbfView.obstacles[1].object.position.toArray()")
    assert ball == pytest.approx([-1.0, 0.0, 1.0] + 1.2 * DRIFT, abs=1e-3)

    browser.click("next")
    assert not browser.text("status").startswith("t = 1.20 s")
    assert CRATE in marked(browser)
    assert browser.run("[window.hacked, document.images.length]") == [None, 0]
    assert (browser.errors, browser.requests) == ([], [page.as_uri()])


def test_the_sliders_put_every_link_where_the_controller_has_it(browser, tmp_path):
    """On an arm with skewed axes, a slide, a mimic joint and a locked one."""
    show(browser, settings_view(tree_settings(), TREE_URDF, ""), tmp_path / "tree.html")
    q, robot = [0.3, -1.1, 0.7, 0.4, 1.9], tree_robot()
    poses = browser.run(
        f"""document.querySelectorAll('#view-joints input').forEach((slider, i) => {{
              slider.value = {q}[i];
              slider.dispatchEvent(new Event('input', {{bubbles: true}}));
            }});
            proxycbfView.root.updateWorldMatrix(true, true);
            [...proxycbfView.links].map(([name, link]) => [name, proxycbfView.root.matrixWorld
              .clone().invert().multiply(link.matrixWorld).transpose().toArray()])"""
    )
    assert sorted(name for name, _ in poses) == sorted(robot.links)
    for name, pose in poses:
        assert pose == pytest.approx(robot.pose(np.array(q), name).ravel(), abs=1e-9)
    assert "slide: 0.400 m" in browser.text("joints")
