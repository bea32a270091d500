# SPDX-License-Identifier: MPL-2.0
"""Plays the scenarios that tests ask for, each in a process of its own and several at once."""

import atexit
import functools
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CALLS_AT_ONCE = 8
wanted, started = [], {}


def play(call):
    """`call` is a function and its arguments. A function without a module is in `scenarios`."""
    command = [sys.executable, Path(__file__).with_name("stage.py"), *call.split()]
    environment = {**os.environ, "GST_DEBUG": "neteqsrc:2", "GST_DEBUG_NO_COLOR": "1"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    assert "CRITICAL" not in result.stderr and "WARNING **" not in result.stderr, result.stderr
    return {"log": result.stderr, **json.loads(result.stdout)}


def calls(*names):
    """Gives a test the results of these calls. A stall of the machine spoils a call as jitter
    would, so if the test fails they are played once more, with no others beside them."""
    wanted.extend(names)

    def decorate(test):
        @functools.wraps(test)
        def run(self):
            try:
                test(self, *(started[name].result() for name in names))
            except AssertionError as error:
                print(f"once more, after {str(error)[-300:]}", end=" ... ", file=sys.stderr)
                for call in started.values():
                    call.exception()
                with ThreadPoolExecutor() as pool:
                    test(self, *pool.map(play, names))

        return run

    return decorate


def start_all():
    pool = ThreadPoolExecutor(CALLS_AT_ONCE)
    atexit.register(pool.shutdown, cancel_futures=True)
    for name in [name for name in dict.fromkeys(wanted) if name not in started]:
        started[name] = pool.submit(play, name)
        # Starting takes more CPU than playing.
        time.sleep(0.5 * (len(started) < CALLS_AT_ONCE))


def cases(table):
    """Makes a test of a method for each entry of `table`, which names its calls."""

    class Method:
        def __init__(self, check):
            self.check = check

        def __set_name__(self, owner, name):
            for key, names in table.items():
                setattr(owner, f"test_{name}_{key}", calls(*names)(self.check))

    return Method
