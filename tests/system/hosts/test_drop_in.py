# SPDX-License-Identifier: MPL-2.0
"""neteqsrc with default properties in each host, beside the stock chain. The calls are in
scenarios.py. Delays are in ms, from the network to the sink, and include its 20 ms."""

import statistics
import unittest

from system.hosts.calls import calls, cases, start_all, timing

HOSTS = ("rtspsrc", "sdpdemux", "sdpsrc", "rtpsrc", "rtpbin", "webrtcbin")
setUpModule = start_all


class Case(unittest.TestCase):
    def assert_follows_jitter(self, call, stock=None):
        self.assertNotIn("is upstream", call["log"])
        with timing():
            self.assertLess(call["calm"], 120, call)
            self.assertGreater(call["jittery"], max(call["calm"] + 50, 140), call)
            self.assertLess(call["jittery"], 260, call)
            self.assertGreater(call["heard"], 0.9, call)
            self.assertLess(call["stats"]["concealed-samples"], 0.6 * 8000, call)
            if stock:
                self.assertLess(call["calm"], stock["calm"] - 100)
                self.assertGreater(call["seconds"], stock["seconds"] - 0.3)

    def assert_plays(self, call, seconds):
        self.assertGreater(call["stats"]["jitter-buffer-emitted-count"], 8000 * seconds, call)


class NoCode(Case):
    @cases({it: (f"hosted {it} neteq", f"hosted {it} stock") for it in HOSTS})
    def the_delay_follows_jitter_behind(self, call, stock):
        self.assert_follows_jitter(call, stock)

    @cases({it: (f"calm_delay {it}", "calm_delay plain") for it in ("attached", "bypass")})
    def a_host_adds_at_most_10_ms(self, call, plain):
        self.assertNotIn("is upstream", call["log"])
        with timing():
            self.assertLessEqual(call["delay"], plain["delay"] + 10)

    @cases({it: [f"linked_late {it}"] for it in ("rtpbin", "webrtcbin")})
    def an_element_made_when_the_pad_appears_attaches_to(self, call):
        self.assert_follows_jitter(call)

    @cases({it: [f"autoplugged uridecodebin {it} ranked"] for it in ("rtspsrc", "sdpsrc")})
    def a_raised_rank_plugs_it_into_uridecodebin_on(self, call):
        self.assert_follows_jitter(call)

    @cases(
        {
            f"{player}_on_{host}": [f"autoplugged {player} {host} ranked"]
            for player in ("playbin", "playbin3")
            for host in ("rtspsrc", "sdpsrc")
        }
    )
    def a_raised_rank_plugs_a_listener_into(self, call):
        self.assertNotIn("is upstream", call["log"])
        with timing():
            # A listener starts at 210 ms. The host's own latency would add 200 or more.
            for delay in call["calm"], call["jittery"]:
                self.assertGreater(delay, 190, call)
                self.assertLess(delay, 320, call)
            self.assertGreater(call["heard"], 0.9, call)
            self.assertLess(call["stats"]["concealed-samples"], 0.2 * 8000, call)

    @cases({it: [f"autoplugged {it} rtspsrc ranked odd"] for it in ("playbin", "playbin3")})
    def what_it_cannot_play_goes_to_the_stock_elements_of(self, call):
        self.assertEqual(call["stats"], {})
        self.assertGreater(call["seconds"], 6)

    @calls("stopped_player")
    def test_a_player_that_attaches_by_itself_plays_and_stops(self, call):
        self.assertEqual(call["upstream_latencies"], [0])
        self.assert_plays(call, 2)

    @calls("autoplugged playbin sdpsrc attached", "hosted sdpsrc stock")
    def test_audio_for_a_stock_decoder_keeps_its_buffer(self, call, stock):
        with timing():
            self.assertAlmostEqual(call["seconds"], stock["seconds"], delta=0.2)
            self.assertAlmostEqual(call["jittery"], stock["jittery"], delta=20)

    @calls("hosted rtpbin unattached", "hosted rtpbin stock")
    def test_a_buffer_upstream_is_logged_once_and_adds_little(self, call, stock):
        self.assertEqual(call["log"].count("set attach=true"), 1)
        with timing():
            self.assertLessEqual(call["jittery"], stock["jittery"] + 30)
            self.assertGreater(call["heard"], 0.9)

    @cases(
        {
            name: (f"lip_sync {host} neteq {path}", f"lip_sync {host} stock {path}")
            for name, host, path in (
                ("rtspsrc", "rtspsrc", 0),
                ("webrtcbin", "webrtcbin", 0),
                ("rtpbin_with_slower_video", "rtpbin", 120),
            )
        }
    )
    def audio_stays_within_40_ms_of_video_behind(self, call, stock):
        self.assertTrue(stock["errors"], stock)
        # The stock chain shows what offset the sender's own reports ask for.
        asked = statistics.median(stock["errors"])
        with timing():
            self.assertGreater(len(call["errors"]), 12)
            self.assertLess(max(abs(error - asked) for error in call["errors"]), 40, call)
            self.assertLess(call["stats"]["concealed-samples"], 0.1 * 8000)

    @calls("unused_video")
    def test_video_that_nobody_shows_does_not_delay_the_audio(self, call):
        self.assert_follows_jitter(call)


class NothingLost(Case):
    @calls("recording neteq", "recording stock")
    def test_a_recording_beside_x264enc_is_whole(self, call, stock):
        with timing():
            self.assertGreater(call["seconds"], stock["seconds"] - 0.3)
            self.assertAlmostEqual(call["seconds"], call["span"], delta=0.05)
            self.assertEqual(call["beeps"][:30], [number % 16 for number in range(30)])

    @cases({it: [f"stored {it}"] for it in ("wav", "pcap", "appsrc")})
    def a_source_that_is_not_live_plays_whole_from(self, call):
        self.assertAlmostEqual(call["seconds"], 6, delta=0.1)
        self.assertEqual(call["beeps"], [number % 16 for number in range(20)])


class BehindHosts(Case):
    @calls("seek neteq", "seek stock")
    def test_the_position_after_a_seek(self, call, stock):
        self.assertGreater(stock["position"], 30)
        with timing():
            self.assertAlmostEqual(call["position"], stock["position"], delta=0.5)

    @calls("fec_with_late_video")
    def test_loss_shows_through_the_fec_decoder(self, call):
        self.assertGreater(call["dropped"], 10)
        self.assertEqual(call["stats"]["packets-lost"], call["dropped"])
        self.assertGreater(call["stats"]["nack-count"], 0)

    @cases({it: [f"red {it}"] for it in ("neteq", "unattached")})
    def the_type_inside_red_is_asked_for(self, call):
        self.assert_plays(call, 1.5)

    @cases({it: [f"undescribed {it}"] for it in ("neteq", "unattached")})
    def pt_map_alone_describes_the_stream(self, call):
        self.assert_plays(call, 1.5)

    @calls("requests")
    def test_every_request_reaches_the_wire_at_once(self, call):
        with timing():
            self.assertGreater(len(call["waits"]), 28)
            self.assertNotIn(None, call["waits"])
            self.assertLess(statistics.quantiles(call["waits"], n=10)[-1], 100, call)

    @calls("jitter_from_the_start")
    def test_no_packet_is_lost_while_the_source_is_on_probation(self, call):
        self.assertEqual(call["stats"]["packets-received"], call["sent"])
        self.assertEqual(call["stats"]["packets-lost"], 0)

    @calls("buffering")
    def test_buffer_mode_finds_what_it_reads(self, call):
        self.assert_plays(call, 1.5)


class Listener(Case):
    @calls("speaker buffer-time=40000", "speaker")
    def test_the_low_latency_pipeline_through_pulseaudio(self, call, default):
        with timing():
            self.assertLess(call["delay"], 110)
            self.assertLess(call["delay"], default["delay"] - 60)
            self.assertGreater(call["heard"], 0.95)
