# SPDX-License-Identifier: MPL-2.0
"""Receiver, in real time on loopback."""

import asyncio
import random
import socket
import threading
import time
import unittest

from test_jitter_buffer import packet, peak

from neteq_engine import Receiver


def send(port, count):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        start = time.monotonic()
        for number in range(count):
            time.sleep(max(start + number / 50 - time.monotonic(), 0))
            udp.sendto(packet(number), ("127.0.0.1", port))


class Receiving(unittest.IsolatedAsyncioTestCase):
    async def test_a_loop_that_blocks_loses_no_audio_and_adds_no_delay(self):
        asyncio.get_running_loop().slow_callback_duration = 1
        draw = random.Random(1)
        frames = []
        async with Receiver(0, 16000, host="127.0.0.1") as receiver:
            sender = threading.Thread(target=send, args=(receiver.port, 200))
            sender.start()
            start = time.monotonic()
            async for frame in receiver:
                frames.append(frame)
                if len(frames) == 250:
                    break
                if len(frames) < 200:
                    time.sleep(0.6 if len(frames) == 100 else draw.choice([0] * 9 + [0.08]))
            took = time.monotonic() - start
            sender.join()
        self.assertEqual({len(frame) for frame in frames}, {640})
        self.assertAlmostEqual(took, 5, delta=0.5)
        self.assertEqual(receiver.buffer.stats["packets_discarded"], 0)
        self.assertEqual(receiver.buffer.stats["jitter_buffer_emitted_count"], 200 * 320)
        self.assertAlmostEqual(sum(peak(frame) > 8000 for frame in frames), 200, delta=15)
        self.assertLess(receiver.buffer.target_delay, 0.3)

    async def test_it_survives_a_timeout_and_frees_its_port_when_closed(self):
        async with Receiver(0, 11025, host="127.0.0.1") as receiver:
            first = await receiver.__anext__()
            with self.assertRaises(asyncio.TimeoutError):
                await asyncio.wait_for(receiver.__anext__(), 0)
            self.assertEqual(len(first + await receiver.__anext__()), 2 * 441)
            with self.assertRaises(OSError):
                Receiver(receiver.port, 8000, host="127.0.0.1")
        self.assertEqual([frame async for frame in receiver], [])
        async with Receiver(receiver.port, 8000, host="127.0.0.1") as again:
            self.assertEqual(again.port, receiver.port)

    def test_a_wrong_port_is_named(self):
        self.assertRaisesRegex(ValueError, "port", Receiver, 70000, 8000, host="127.0.0.1")
        self.assertRaisesRegex(TypeError, "port", Receiver, "5004", 8000, host="127.0.0.1")
