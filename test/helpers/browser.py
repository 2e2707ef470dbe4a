"""Headless Chromium with its network off, driven through the DevTools protocol."""

import base64
import io
import itertools
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np
from PIL import Image

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
FLAGS = (
    "--headless",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--remote-debugging-port=0",
)
GIVE_UP = 60.0  # only a test that fails ever waits this long


@contextmanager
def chromium(profile):
    from websockets.sync.client import connect

    flags = [*FLAGS, f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    with ExitStack() as stack:
        process = subprocess.Popen(
            [CHROMIUM, *flags, "about:blank"], stderr=subprocess.DEVNULL, start_new_session=True
        )
        stack.callback(process.wait)
        stack.callback(os.killpg, process.pid, signal.SIGKILL)
        address = profile / "DevToolsActivePort"
        until(lambda: address.exists() and len(address.read_text().split()) == 2)
        port, path = address.read_text().split()
        url = f"ws://127.0.0.1:{port}{path}"
        yield Browser(stack.enter_context(connect(url, max_size=None, proxy=None)))


def until(condition):
    deadline = time.monotonic() + GIVE_UP
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.03)


class Browser:
    """One tab. `errors` and `requests` are those since the last `open`."""

    def __init__(self, socket):
        self._socket, self._numbers, self._session = socket, itertools.count(1), {}
        self.errors, self.requests = [], []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Runtime", "Network"):
            self.call(f"{domain}.enable")
        offline = {"latency": 0, "downloadThroughput": 0, "uploadThroughput": 0}
        self.call("Network.emulateNetworkConditions", offline=True, **offline)
        self.resize(900, 700)

    def call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(
            json.dumps({"id": number, "method": method, "params": params, **self._session})
        )
        while (message := json.loads(self._socket.recv(GIVE_UP))).get("id") != number:
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"][:200])
        assert "result" in message, message
        return message["result"]

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def run(self, script):
        answer = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, page):
        """Returns once the view is up, or has said why not."""
        self.errors, self.requests = [], []
        self.call("Page.navigate", url=page.as_uri())
        status = "document.getElementById('view-status')?.textContent.includes('loading') === false"
        until(lambda: self.run(f"location.href === {json.dumps(page.as_uri())} && {status}"))

    def text(self, name):
        return self.run(f"document.getElementById('view-{name}').textContent")

    def click(self, name):
        self.run(f"document.getElementById('view-{name}').click()")

    def drag(self, right, down):
        """From the middle of the view, by so many pixels."""
        left, top, width, height = self._pane()
        x, y = left + width / 2, top + height / 2
        for kind, share in (("mousePressed", 0), ("mouseMoved", 1), ("mouseReleased", 1)):
            place = {"x": x + share * right, "y": y + share * down}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, **place)

    def picture(self):
        """The view as it is on the screen, shape (height, width, 3)."""
        left, top, width, height = self._pane()
        return np.array(self.screenshot().crop((left, top, left + width, top + height)), int)

    def screenshot(self):
        self.run("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        data = base64.b64decode(self.call("Page.captureScreenshot")["data"])
        return Image.open(io.BytesIO(data)).convert("RGB")

    def _pane(self):
        return self.run(
            "{const pane = document.getElementById('view-pane'); pane.scrollIntoView();"
            "const r = pane.getBoundingClientRect(); [r.x, r.y, r.width, r.height].map(Math.round)}"
        )
