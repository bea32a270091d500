# SPDX-License-Identifier: MPL-2.0
"""Runs the manual's commands as they stand."""

import contextlib
import re
import signal
import subprocess
from pathlib import Path

DOCS = Path(__file__).resolve().parents[3] / "docs"


@contextlib.contextmanager
def recipe(page, heading, replacements, folder, environment=None):
    """Runs the first command under `heading`, and ends it as with Ctrl-C."""
    script = re.search(rf"## {heading}\n.*?```sh\n(.*?)```", (DOCS / page).read_text(), re.S)[1]
    for old, new in {**replacements, "gst-launch-1.0": "exec gst-launch-1.0"}.items():
        assert old in script, old
        script = script.replace(old, str(new))
    command = ["sh", "-c", script]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE) as player:
        try:
            while b"PLAYING" not in player.stdout.readline():
                assert player.poll() is None, "the pipeline does not start"
            yield player
            assert player.poll() is None, "the pipeline has stopped"
            player.send_signal(signal.SIGINT)
            player.communicate(timeout=60)
            assert player.returncode == 0, player.returncode
        finally:
            player.kill()
