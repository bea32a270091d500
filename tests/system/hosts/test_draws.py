# SPDX-License-Identifier: MPL-2.0
"""Whatever is drawn, neteqsrc does no worse than the stock chain. DRAW_SECONDS keeps drawing for
that long, from the seed DRAW_SEED on."""

import itertools
import os
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

from system.hosts.calls import CALLS_AT_ONCE, TimingFailure, calls, play, start_all, timing
from system.hosts.draws import draw

setUpModule = start_all
BRIEF_SEEDS = range(16)


def calls_of(seed):
    return [f"drawn_call.play {seed} {chain}" for chain in ("neteq", "stock")]


class Draws(unittest.TestCase):
    def check(self, seed, ours, stock):
        drawn = draw(seed)
        story = (seed, drawn, {**ours, "log": ""}, {**stock, "log": ""})
        # Under buffer-mode=buffer, rtpbin can pause for good before any element of ours exists.
        if not ours["took_part"] and "buffer-mode=buffer" in drawn.settings:
            return
        self.assertLessEqual(len(ours["errors"]), len(stock["errors"]), story)
        self.assertFalse(ours.get("threads_left"), story)
        with timing():
            # A beep at the edge of a mute or a flush may fall on either side.
            self.assertGreaterEqual(ours["beeps"], stock["beeps"] - 1, story)
        if stock["errors"]:
            return
        # The stock chain sometimes fails to end after an EOS.
        if stock["ended_after"] or drawn.action not in ("send_eos", "downstream_eos"):
            self.assertEqual(bool(ours["ended_after"]), bool(stock["ended_after"]), story)
        # Packets that are out of order keep the stock session on probation, and it counts wrongly.
        # That can also happen after a restart.
        is_reordered_restart = drawn.action == "restart" and "jitter" in drawn.habits
        # An EOS from downstream stops the source after a varying number of packets.
        is_cut_off = drawn.action == "downstream_eos"
        if "rough_start" not in drawn.habits and not is_reordered_restart and not is_cut_off:
            with timing():
                self.assertEqual(ours["reported_loss"], stock["reported_loss"], story)
        if stock["ended_after"]:
            with timing():
                self.assertLess(ours["ended_after"], stock["ended_after"] + 0.5, story)

    @calls("drawn_call.play 1504 neteq")
    def test_a_new_ssrc_plays_under_buffer_mode(self, call):
        self.assertIn("buffer-mode=buffer", draw(1504).settings)
        self.assertIn("new_ssrc", draw(1504).habits)
        with timing():
            self.assertGreaterEqual(call["beeps"], 13, call)

    @calls("drawn_call.play 31015 neteq")
    def test_audio_plays_on_when_video_refills_under_buffer_mode(self, call):
        self.assertEqual(draw(31015).settings[-1], "buffer-mode=buffer")
        self.assertEqual(draw(31015).video, "shown")
        with timing():
            self.assertGreaterEqual(call["beeps"], 13, call)

    @calls("drawn_call.play 30607 neteq")
    def test_a_call_ends_while_video_refills_under_buffer_mode(self, call):
        self.assertEqual(draw(30607).settings, ["buffer-mode=buffer"])
        self.assertEqual(draw(30607).action, "send_eos")
        with timing():
            self.assertTrue(call["ended_after"], call)

    @calls("drawn_call.play 30948 neteq")
    def test_dtmf_behind_sdpdemux_is_not_decoded_as_speech(self, call):
        self.assertEqual(draw(30948).host, "sdpdemux")
        self.assertIn("dtmf", draw(30948).habits)
        # The noise would join two beeps into one.
        with timing():
            self.assertGreaterEqual(call["beeps"], 14, call)

    @unittest.skipUnless("DRAW_SECONDS" in os.environ, "set DRAW_SECONDS")
    def test_many_seeds(self):
        end = time.monotonic() + float(os.environ["DRAW_SECONDS"])
        seeds = itertools.count(int(os.environ.get("DRAW_SEED", len(BRIEF_SEEDS))))
        spoiled, played, stock_faults = [], [], []

        def keep_drawing():
            while time.monotonic() < end:
                seed = next(seeds)
                with ThreadPoolExecutor() as pair:
                    played.append((seed, [pair.submit(play, call) for call in calls_of(seed)]))

        with ThreadPoolExecutor() as pool:
            for _ in range(CALLS_AT_ONCE // 2):
                pool.submit(keep_drawing)
        for seed, results in played:
            with self.subTest(seed=seed):
                if results[1].exception() and not results[0].exception():
                    stock_faults.append(seed)
                    continue
                try:
                    self.check(seed, *(result.result() for result in results))
                except TimingFailure as failure:
                    print(f"once more, after {failure}")
                    spoiled.append(seed)
                    with ThreadPoolExecutor() as pair:
                        self.check(seed, *pair.map(play, calls_of(seed)))
        print(f"{len(played)} draws, {len(spoiled)} of them played twice")
        print(f"the stock chain alone crashed or hung on the seeds {stock_faults}")


def add_test(seed):
    test = calls(*calls_of(seed))(lambda self, *results: self.check(seed, *results))
    setattr(Draws, f"test_seed_{seed}", test)


if "DRAW_SECONDS" not in os.environ:
    for brief_seed in BRIEF_SEEDS:
        add_test(brief_seed)
