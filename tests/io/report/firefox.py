"""A stock Firefox, with as much of Playwright's `Page` as the main tests use.

Playwright cannot drive Debian's Firefox, so this speaks Marionette: JSON after its length, on a local socket.
"""

import contextlib
import json
import os
import socket
import subprocess
import time

SECONDS_TO_START = 90
PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True}  # any free port, and no network
FIND = """
const findAll = (selector) => {
  const [css, nth] = selector.split(" >> nth=");
  const all = [...document.querySelectorAll(css)];
  return nth ? [all.at(Number(nth))] : all;
};
"""


@contextlib.contextmanager
def launched(executable, profile):
    lines = [f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in PREFERENCES.items()]
    (profile / "user.js").write_text("\n".join(lines))
    command = [executable, "--headless", "--marionette", "--no-remote", "--profile", profile]
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}, **quiet) as process:
        try:
            port, deadline = profile / "MarionetteActivePort", time.monotonic() + SECONDS_TO_START
            while not (port.exists() and port.read_text()):
                assert process.poll() is None and time.monotonic() < deadline, "Firefox did not start"
                time.sleep(0.1)
            address = "127.0.0.1", int(port.read_text())
            with socket.create_connection(address, SECONDS_TO_START) as line, line.makefile("rwb") as stream:
                yield Page(stream)
        finally:
            process.terminate()


class Page:
    def __init__(self, stream):
        self.stream = stream
        self._receive()
        self._send("NewSession")
        self._send("SetWindowRect", width=1280, height=1000)

    def goto(self, address):
        self._send("Navigate", url=address)

    def evaluate(self, expression):
        return self._send("ExecuteScript", script=f"{FIND} return {expression};", args=[])["value"]

    def eval_on_selector_all(self, selector, function):
        return self.evaluate(f"({function})(findAll({json.dumps(selector)}))")

    def eval_on_selector(self, selector, function):
        return self.eval_on_selector_all(selector, f"([one]) => ({function})(one)")

    def inner_text(self, selector):
        return self.eval_on_selector(selector, "one => one.innerText")

    def input_value(self, selector):
        return self.eval_on_selector(selector, "one => one.value")

    def get_attribute(self, selector, name):
        return self.eval_on_selector(selector, f"one => one.getAttribute({json.dumps(name)})")

    def is_visible(self, selector):
        return self.eval_on_selector(selector, "one => one.checkVisibility()")

    def fill(self, selector, value):
        self._change(selector, f"one.value = {json.dumps(value)}")

    def select_option(self, selector, value=None, *, label=None, index=None):
        wanted = json.dumps([value, label, index])
        matches = (
            f"({{ value, text, index }}) => [value, text, index].some((own, at) => own === {wanted}[at])"
        )
        self._change(selector, f"[...one.options].find({matches}).selected = true")

    def hover(self, selector, position=None, then=()):
        left, top, width, height = self.eval_on_selector(
            selector,
            """(one) => {
              one.scrollIntoView({ block: "center" });
              const { left, top, width, height } = one.getBoundingClientRect();
              return [left, top, width, height];
            }""",
        )
        place = position or {"x": width / 2, "y": height / 2}
        move = {"type": "pointerMove", "x": round(left + place["x"]), "y": round(top + place["y"])}
        self._send("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": [move, *then]}])

    def click(self, selector, position=None):
        self.hover(selector, position, [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")])

    uncheck = click

    def _change(self, selector, statement):
        event = "one.dispatchEvent(new Event('change'))"
        self.eval_on_selector(selector, f"(one) => {{ {statement}; {event}; }}")

    def _send(self, command, **parameters):
        text = json.dumps([0, 1, f"WebDriver:{command}", parameters])
        self.stream.write(f"{len(text)}:{text}".encode())
        self.stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def _receive(self):
        length = b""
        while (digit := self.stream.read(1)).isdigit():
            length += digit
        return json.loads(self.stream.read(int(length)))
