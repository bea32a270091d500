# SPDX-License-Identifier: MPL-2.0
"""A private PulseAudio server with a null sink, and what its monitor hears."""

import array
import contextlib
import os
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from system.hosts.probes import RATE


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def null_sink():
    """Yields the server's address, and a growing list of (time, samples) from the monitor."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as processes:
        socket = Path(folder) / "socket"
        environment = {"PATH": os.environ["PATH"], "HOME": folder, "XDG_RUNTIME_DIR": folder}
        server = ["pulseaudio", "-n", "--exit-idle-time=30", "--disable-shm", "--realtime=no"]
        server += ["--high-priority=no", "-L", "module-null-sink rate=48000 norewinds=1"]
        server += ["-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1"]
        processes.enter_context(running(server, env=environment))
        deadline = time.monotonic() + 20
        while not socket.exists():
            assert time.monotonic() < deadline, "PulseAudio did not start"
            time.sleep(0.05)

        address, pieces = f"unix:{socket}", []
        record = ["parec", "-s", address, "-d", "null.monitor", "--latency-msec=5"]
        record += ["--format=s16le", f"--rate={RATE}", "--channels=1"]
        recorder = processes.enter_context(running(record, env=environment, stdout=subprocess.PIPE))

        def listen():
            with contextlib.suppress(ValueError):
                while data := recorder.stdout.read(80):
                    pieces.append((time.monotonic(), array.array("h", data)))

        threading.Thread(target=listen, daemon=True).start()
        yield address, pieces
