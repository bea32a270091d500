# SPDX-License-Identifier: MPL-2.0
"""A host keeps all that its stock buffer did for it. Most calls are in host_duties.py."""

import itertools
import statistics
import subprocess
import unittest

from system.hosts.calls import calls, cases, start_all, timing

setUpModule = start_all
VERSION = subprocess.run(["gst-launch-1.0", "--version"], capture_output=True, text=True).stdout
MINOR = int(VERSION.split()[2].split(".")[1])
# Before 1.26, rtpbin makes no use of RTP-Info by default.
SENDERS = ["cname_in_caps", "ntp_sync", "tcp_burst"] + ["rtp_info"] * (MINOR >= 26)


class Retransmission(unittest.TestCase):
    @cases(
        {
            style: (
                f"host_duties.retransmission neteq {style}",
                "host_duties.retransmission stock linked",
            )
            for style in ("linked", "pad_added", "playbin")
        }
    )
    def under_1_percent_is_lost_of_10_with_the_element(self, call, stock):
        self.assertGreater(stock["dropped"], 50)
        self.assertLess(call["stock_requests"], 20 * call["dropped"], call)
        with timing():
            self.assertLess(stock["lost"], 8, stock)
            self.assertLess(call["lost"], 0.01 * 850, call)
            self.assertLess(call["stats"]["round-trip-time"], 0.1, call)

    @calls("host_duties.retransmission neteq refused")
    def test_the_elements_own_setting_wins_over_the_hosts(self, call):
        self.assertEqual(call["requests"], 0)
        self.assertGreater(call["lost"], 50)


class LipSync(unittest.TestCase):
    @cases(
        {
            it: [f"host_duties.lip_sync {it} {chain}" for chain in ("neteq", "stock")]
            for it in SENDERS
        }
        | {"a_new_ssrc": [f"host_duties.lip_sync_after_new_ssrc {it}" for it in ("neteq", "stock")]}
    )
    def audio_stays_within_40_ms_of_video_with(self, call, stock):
        asked = statistics.median(stock["errors"])
        with timing():
            self.assertGreater(len(call["errors"]), 10)
            self.assertLess(max(abs(error - asked) for error in call["errors"]), 40, (call, stock))

    @calls("host_duties.player_start")
    def test_playbin3_starts_the_audio_once_with_the_video(self, call):
        with timing():
            self.assertGreater(call["stats"]["jitter-buffer-emitted-count"], 2 * 8000)
            self.assertLess(call["longest_hole"], 200)

    @calls("host_duties.rooms neteq", "host_duties.rooms stock")
    def test_two_receivers_on_one_clock_play_within_10_ms(self, call, stock):
        with timing():
            self.assertGreater(len(call["apart"]), 12)
            self.assertLess(max(map(abs, call["apart"])), 10, (call, stock))


class Ending(unittest.TestCase):
    @calls("host_duties.end_of_range neteq", "host_duties.end_of_range stock")
    def test_the_end_of_an_rtsp_range_ends_the_stream(self, call, stock):
        self.assertTrue(stock["ended_after"] and call["ended_after"], (call, stock))
        with timing():
            self.assertEqual(call["beeps"], 10)
            self.assertLess(call["ended_after"], stock["ended_after"] + 0.3)

    @calls("host_duties.end_of_range neteq 1")
    def test_the_end_of_a_range_moves_with_a_refill(self, call):
        self.assertTrue(call["ended_after"], call)
        with timing():
            self.assertEqual(call["beeps"], 10)
            self.assertLess(call["ended_after"], 3 + 1 + 0.6)


class BufferMode(unittest.TestCase):
    @cases({it: [f"buffer_mode.with_video {it}"] for it in ("early", "pad_added")})
    def audio_stays_with_video_through_refills_when_linked(self, call):
        self.assertEqual(call["modes"], ["buffer", "buffer"])
        with timing():
            self.assertGreater(len(call["errors"]), 10)
            self.assertLess(max(map(abs, call["errors"])), 40, call)
            # 9 s at 25 frames a second.
            self.assertGreater(call["frames"], 220)
            # The audio's jitter buffer has kept up: 10 s at 50 packets a second.
            self.assertGreater(call["pushed"], 490)
            delays = itertools.pairwise(call["delays"])
            self.assertLess(max(earlier - later for earlier, later in delays), 100, call)


class Statistics(unittest.TestCase):
    @calls("host_duties.webrtc_stats neteq", "host_duties.webrtc_stats stock")
    def test_get_stats_counts_loss_for_an_element_made_in_pad_added(self, call, stock):
        for result in call, stock:
            self.assertGreater(result["dropped"], 10)
            self.assertEqual(result["lost"], result["dropped"])
