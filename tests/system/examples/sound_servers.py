# SPDX-License-Identifier: MPL-2.0
"""Private sound servers whose microphone hears their loudspeaker. Each yields an environment."""

import contextlib
import os
import subprocess
import tempfile
import time

from system.hosts import pulse

LOOP = """{ factory.name=support.null-audio-sink node.name=room media.class=Audio/Sink
    object.linger=true priority.session=5000 audio.position=[MONO] }"""


@contextlib.contextmanager
def pulseaudio():
    with pulse.null_sink() as (server, _):
        yield {**os.environ, "PULSE_SERVER": server}


def wait_for(command, environment, text):
    deadline = time.monotonic() + 20
    while text not in subprocess.run(command, env=environment, capture_output=True).stdout:
        assert time.monotonic() < deadline, f"{command} does not show {text}"
        time.sleep(0.1)


@contextlib.contextmanager
def pipewire():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as processes:
        bus = f"unix:path={folder}/bus"
        private = {"HOME": folder, "XDG_RUNTIME_DIR": folder, "DBUS_SESSION_BUS_ADDRESS": bus}
        private["PULSE_SERVER"] = f"unix:{folder}/pulse/native"
        server = {"PATH": os.environ["PATH"], **private}
        processes.enter_context(pulse.running(["dbus-daemon", "--session", f"--address={bus}"]))
        wait_for(["ls", folder], server, b"bus")
        processes.enter_context(pulse.running(["pipewire"], env=server))
        wait_for(["pw-cli", "info", "0"], server, b"core.name")
        processes.enter_context(pulse.running(["wireplumber"], env=server))
        subprocess.run(["pw-cli", "create-node", "adapter", LOOP], env=server, check=True)

        processes.enter_context(pulse.running(["pipewire-pulse"], env=server))
        wait_for(["pactl", "info"], server, b"room")
        yield {**os.environ, "PULSE_SERVER": private["PULSE_SERVER"]}
