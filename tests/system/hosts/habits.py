# SPDX-License-Identifier: MPL-2.0
"""Turns a steady PCMU stream into that of a sender with habits, the same way in each run."""

import collections
import random
import struct
import threading

from loopback import Gst
from system.hosts.probes import PCMU, SessionProbe

PACKETS = 200
NOISE, EVENTS, KEEPALIVE = 13, 101, 20
# A beep is five packets long, and starts every fifteen.
BEEP_PERIOD = 15
# The packets that end the probation of the first SSRC, and the first of the second.
START, RESTART = 6, 130


class HabitualSender(SessionProbe):
    """Lets `PACKETS` of audio through, as `habits` change them. Video passes untouched. A delayed
    packet goes on when a later one comes, so each run has the same order."""

    def __init__(self, pipeline, habits, seed):
        self.habits, self.seed, self.count, self.unsent = habits, seed, 0, 0
        self.waiting, self.is_sending = collections.defaultdict(list), False
        # Whoever holds this keeps packets out of the session.
        self.lock = threading.RLock()
        super().__init__(pipeline)

    def on_packet(self, pad, info):
        buffer = info.get_buffer()
        packet = buffer.extract_dup(0, buffer.get_size())
        if packet[1] & 127 != PCMU:
            return Gst.PadProbeReturn.OK
        with self.lock:
            if self.is_sending:
                return Gst.PadProbeReturn.OK
            number, flow = self.count, Gst.FlowReturn.OK
            self.count += 1
            packet = self.rewrite(number, packet) if number < PACKETS else None
            for delay in self.delays(number) if packet else []:
                self.waiting[number + delay].append(packet)
            self.is_sending = True
            for due in self.waiting.pop(number, []):
                copy = Gst.Buffer.new_wrapped(due)
                copy.pts, copy.dts = buffer.pts, buffer.dts
                flow = pad.chain(copy)
            self.is_sending = False
        # A packet that goes on tells the source of what has stopped the session.
        return Gst.PadProbeReturn.DROP if flow == Gst.FlowReturn.OK else Gst.PadProbeReturn.OK

    def rewrite(self, number, packet):
        flags, kind, seqnum, timestamp, ssrc = struct.unpack_from("!BBHII", packet)
        payload, phase = packet[12:], number % BEEP_PERIOD
        if "pause" in self.habits and 52 <= number < 75:
            self.unsent += 1
            return None
        if "new_ssrc" in self.habits and number >= RESTART:
            ssrc ^= 0x1000
        if "timestamp_leap" in self.habits and number >= 160:
            timestamp += 80_000
        if ("noise" in self.habits and phase == 10) or (
            "noise_first" in self.habits and number < 2
        ):
            flags, kind, payload = 0x80, NOISE, b"\x60"
        elif "keepalive" in self.habits and phase == 12:
            flags, kind, payload = 0x80, KEEPALIVE, b""
        elif "dtmf" in self.habits and 36 <= number < 40:
            flags, kind, timestamp = 0x80, EVENTS, timestamp - 160 * (number - 36)
            payload = struct.pack("!BBH", 5, 50 | 128 * (number == 39), 160 * (number - 35))
        seqnum = (seqnum - self.unsent) % 2**16
        return struct.pack("!BBHII", flags, kind, seqnum, timestamp % 2**32, ssrc) + payload

    def delays(self, number):
        """For each copy of a packet that arrives, the packets that it is late by."""
        chance = random.Random(f"{self.seed} {number}")
        if number < START:
            return [chance.randrange(4) if "rough_start" in self.habits else 0]
        if RESTART <= number < RESTART + START:
            return [0]
        is_lost = "loss" in self.habits and chance.random() < 0.05
        if is_lost or ("burst_loss" in self.habits and 20 <= number < 28):
            return []
        delay = chance.randrange(4) if "jitter" in self.habits else 0
        is_doubled = "duplicates" in self.habits and chance.random() < 0.1
        return [delay, delay + 1][: 1 + is_doubled]
