# SPDX-License-Identifier: MPL-2.0
"""Which failures make calls.py play a call again."""

import subprocess
import unittest
from concurrent.futures import Future
from unittest import mock

from system.hosts import calls

CLEAN = subprocess.CompletedProcess([], 0, "{}", "")


def count_plays(process, check):
    """Runs `check` as a test of a call whose process ends as `process`, and expects it to fail."""
    first = Future()
    plays = []
    real_run = subprocess.run

    def run(command, **options):
        # The other tests' calls are playing meanwhile, on other threads.
        if command[-1] != "call":
            return real_run(command, **options)
        plays.append(command)
        return process

    with (
        mock.patch("subprocess.run", run),
        mock.patch.object(calls, "wanted", []),
        mock.patch.object(calls, "started", {"call": first}),
        mock.patch("sys.stderr"),
    ):
        try:
            first.set_result(calls.play("call"))
        except calls.BrokenCall as error:
            first.set_exception(error)
        with unittest.TestCase().assertRaises((calls.BrokenCall, AssertionError)):
            calls.calls("call")(check)(None)
        return len(plays)


def wrong_result(_test, _call):
    raise AssertionError


def wrong_timing(_test, _call):
    with calls.timing():
        raise AssertionError


class SecondTry(unittest.TestCase):
    def test_a_timing_figure_gets_one(self):
        self.assertEqual(count_plays(CLEAN, wrong_timing), 2)

    def test_another_wrong_result_gets_none(self):
        self.assertEqual(count_plays(CLEAN, wrong_result), 1)

    def test_a_crash_a_hang_or_a_critical_gets_none(self):
        for status, log in (-11, ""), (1, "Timeout"), (0, "CRITICAL"), (0, "Traceback"):
            process = subprocess.CompletedProcess([], status, "{}", log)
            self.assertEqual(count_plays(process, wrong_timing), 1)
