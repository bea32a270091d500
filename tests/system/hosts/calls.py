# SPDX-License-Identifier: MPL-2.0
"""Plays the scenarios that tests ask for, each in a process of its own and several at once."""

import atexit
import contextlib
import functools
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TESTS = Path(__file__).resolve().parents[2]
CALLS_AT_ONCE = 8
SIGNS_OF_A_BUG = ("CRITICAL", "WARNING **", "Traceback", "panicked")
wanted, started = [], {}


class BrokenCall(Exception):
    """A scenario crashed, hung, raised or logged a CRITICAL. It is never played again."""


class TimingFailure(AssertionError):
    """A figure that a scheduling delay can spoil is out of bounds."""


@contextlib.contextmanager
def timing():
    """Marks assertions on such figures. Put a test's other assertions ahead of them."""
    try:
        yield
    except AssertionError as error:
        raise TimingFailure(*error.args) from error


def play(call):
    """`call` is a function and its arguments. A function without a module is in `scenarios`."""
    command = [sys.executable, "-m", "system.hosts.stage", *call.split()]
    environment = {**os.environ, "GST_DEBUG": "neteqsrc:2", "GST_DEBUG_NO_COLOR": "1"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=TESTS)
    if result.returncode or any(sign in result.stderr for sign in SIGNS_OF_A_BUG):
        raise BrokenCall(f"{call}: exit status {result.returncode}\n{result.stderr}")
    return {"log": result.stderr, **json.loads(result.stdout)}


def calls(*names):
    """Gives a test the results of these calls. A scheduling delay spoils a call as jitter
    would, so after a failure under `timing()` they are played once more, with no others beside."""
    wanted.extend(names)

    def decorate(test):
        @functools.wraps(test)
        def run(self):
            try:
                test(self, *(started[name].result() for name in names))
            except TimingFailure as error:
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
