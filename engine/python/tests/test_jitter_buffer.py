# SPDX-License-Identifier: MPL-2.0
"""JitterBuffer, on a simulated clock."""

import array
import inspect
import logging
import random
import struct
import sys
import threading
import unittest

from neteq_engine import JitterBuffer

# 20 ms of PCMU: a square wave of 400 Hz, at 0.49 of full scale.
TONE = (b"\x90" * 10 + b"\x10" * 10) * 8


def packet(number, payload=TONE, payload_type=0):
    return struct.pack("!BBHII", 0x80, payload_type, number, 160 * number, 7) + payload


def peak(audio):
    return max(array.array("h", audio))


class Playing(unittest.TestCase):
    def test_any_bytes_like_packet_plays_in_the_format_that_was_asked_for(self):
        buffer = JitterBuffer(16000, 2)
        self.assertEqual(buffer.read(320, 0), bytes(1280))
        for number in range(1, 50):
            kind = (bytes, bytearray, memoryview)[number % 3]
            buffer.insert(kind(packet(number)), number / 50)
            audio = buffer.read(320, number / 50)
        self.assertEqual(len(audio), 1280)
        self.assertGreater(peak(audio), 14000)
        self.assertEqual(buffer.stats["packets_received"], 49)
        self.assertEqual(buffer.stats["concealed_samples"], 0)

    def test_reordered_payloads_with_only_timestamps_all_play(self):
        buffer = JitterBuffer(8000, payload_types={96: "PCMU/8000"}, min_delay=0.1)
        for tick in range(50):
            number = tick ^ 1 if tick > 9 else tick
            buffer.insert_payload(TONE, 96, 160 * number, tick / 50)
            buffer.read(160, tick / 50)
        self.assertFalse(buffer.is_drained)
        self.assertGreaterEqual(buffer.target_delay, 0.1)
        self.assertGreater(buffer.current_delay, 0.08)
        buffer.end_stream()
        for tick in range(50, 70):
            buffer.read(160, tick / 50)
        self.assertTrue(buffer.is_drained)
        self.assertEqual(buffer.stats["jitter_buffer_emitted_count"], 8000)

    def test_a_nack_repairs_a_loss_and_flush_drops_the_rest(self):
        buffer = JitterBuffer(8000, min_delay=0.2)
        buffer.configure(do_retransmission=True)
        asked = []
        for number in range(50):
            now = number / 50
            if number != 20:
                buffer.insert_payload(TONE, 0, 160 * number, now, sequence_number=number, ssrc=7)
            for lost in buffer.poll_nacks(now):
                asked.append(lost)
                buffer.insert(packet(lost), now, retransmission=True)
            buffer.read(160, now)
        self.assertEqual(asked, [20])
        self.assertEqual(buffer.stats["recovered_by_retransmission"], 1)
        buffer.flush()
        self.assertGreater(buffer.stats["packets_discarded"], 5)

    def test_a_digit_is_given_once(self):
        buffer = JitterBuffer(8000)
        buffer.map_payload(101, "telephone-event/8000")
        buffer.insert(packet(0), 0)
        buffer.insert(packet(1, bytes([11, 10, 0, 160]), 101), 0.02)
        self.assertEqual(buffer.poll_dtmf(), [11])
        self.assertEqual(buffer.poll_dtmf(), [])

    def test_the_voice_flag_follows_the_sound(self):
        buffer = JitterBuffer(8000)
        flags = []
        for number in range(150):
            buffer.insert(packet(number, TONE if 50 <= number < 75 else b"\xff" * 160), number / 50)
            buffer.read(160, number / 50)
            flags.append(buffer.is_speech)
        self.assertEqual((flags[40], flags[65], flags[140]), (False, True, False))

    def test_everything_public_has_a_docstring(self):
        public = [name for name in vars(JitterBuffer) if not name.startswith("_")]
        self.assertEqual(
            [name for name in public if not inspect.getdoc(vars(JitterBuffer)[name])], []
        )


class BadInput(unittest.TestCase):
    def test_a_wrong_argument_is_named(self):
        buffer = JitterBuffer(8000)
        for error, name, call in [
            (ValueError, "rate", lambda: JitterBuffer(-1)),
            (TypeError, "rate", lambda: JitterBuffer(8000.0)),
            (ValueError, "channels", lambda: JitterBuffer(8000, 0)),
            (TypeError, "payload_types", lambda: JitterBuffer(8000, 1, [96])),
            (ValueError, "payload_types", lambda: JitterBuffer(8000, 1, {128: "PCMU"})),
            (ValueError, "payload_types", lambda: JitterBuffer(8000, 1, {96: "VP8/90000"})),
            (TypeError, "payload_types", lambda: JitterBuffer(8000, 1, {96: None})),
            (TypeError, "latency", lambda: JitterBuffer(8000, latency=1)),
            (ValueError, "min_delay.*seconds", lambda: JitterBuffer(8000, min_delay=200)),
            (TypeError, "min_delay", lambda: JitterBuffer(8000, min_delay="low")),
            (TypeError, "max_delay", lambda: JitterBuffer(8000, max_delay=None)),
            (ValueError, "priority.*listening", lambda: buffer.configure(priority="fast")),
            (TypeError, "catch_up", lambda: buffer.configure(catch_up=0)),
            (TypeError, "packet", lambda: buffer.insert("text")),
            (TypeError, "packet", lambda: buffer.insert(12)),
            (ValueError, "arrival", lambda: buffer.insert(b"", float("nan"))),
            (TypeError, "arrival", lambda: buffer.insert(b"", "now")),
            (TypeError, "retransmission", lambda: buffer.insert(b"", retransmission="yes")),
            (ValueError, "payload_type", lambda: buffer.insert_payload(b"", 300, 0)),
            (ValueError, "timestamp", lambda: buffer.insert_payload(b"", 0, 2**32)),
            (
                ValueError,
                "sequence_number",
                lambda: buffer.insert_payload(b"", 0, 0, sequence_number=-1),
            ),
            (ValueError, "format", lambda: buffer.map_payload(96, "")),
            (ValueError, "samples", lambda: buffer.read(-1)),
            (ValueError, "samples", lambda: buffer.read(10**30)),
            (ValueError, "now", lambda: buffer.read(160, -1)),
            (ValueError, "now", lambda: buffer.poll_nacks(float("inf"))),
        ]:
            with self.subTest(name), self.assertRaisesRegex(error, name):
                call()

    def test_random_bytes_are_logged_and_the_call_after_them_plays(self):
        draw = random.Random(1)
        formats = {96: "opus", 97: "red/48000", 98: "L24/48000/2", 99: "telephone-event/8000"}
        buffer = JitterBuffer(8000, payload_types=formats)
        with self.assertLogs("neteq_engine", logging.WARNING) as logs:
            for number in range(1000):
                noise = draw.randbytes(draw.randrange(200))
                buffer.insert(noise, number / 50)
                buffer.insert(packet(number, noise, draw.choice([9, 13, *formats])), number / 50)
                buffer.read(160, number / 50)
        self.assertIn("not RTP", "".join(logs.output))
        for number in range(1000, 1250):
            buffer.insert(packet(number), number / 50)
            audio = buffer.read(160, number / 50)
        self.assertEqual(peak(audio), 15996)


class Threads(unittest.TestCase):
    def test_one_thread_inserts_while_another_reads(self):
        buffer = JitterBuffer(48000, catch_up=False, max_backlog=120)
        sender = threading.Thread(target=lambda: [buffer.insert(packet(n)) for n in range(3000)])
        sender.start()
        while sender.is_alive():
            buffer.read(48)
        self.assertEqual(buffer.stats["packets_received"], 3000)

    def test_other_threads_run_during_a_read(self):
        buffer = JitterBuffer(192000, 8)
        buffer.insert(packet(0), 0)
        # Python now changes threads only when one lets go of the GIL.
        self.addCleanup(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1000)
        order = []
        reader = threading.Thread(target=lambda: (buffer.read(1920000, 0), order.append("read")))
        reader.start()
        order.append("other")
        reader.join()
        self.assertEqual(order, ["other", "read"])
