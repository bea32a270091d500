# SPDX-License-Identifier: MPL-2.0

import socket
import unittest

from system.examples.support import numbers, run_example

SECONDS, SETTLING = 35, 5
PACKET_MS = 20


def free_ports():
    with (
        socket.socket(type=socket.SOCK_DGRAM) as rtp,
        socket.socket(type=socket.SOCK_DGRAM) as rtcp,
    ):
        rtp.bind(("127.0.0.1", 0))
        rtcp.bind(("127.0.0.1", 0))
        return rtp.getsockname()[1], rtcp.getsockname()[1]


class Nack(unittest.TestCase):
    def test_over_nine_in_ten_lost_packets_are_played_once_settled(self):
        lines = run_example("nack.sh", SECONDS, *free_ports())
        settled, end = numbers(lines[SETTLING - 1]), numbers(lines[-2])
        since = {name: end[name] - settled[name] for name in end}

        sent = since["last-packet-received-timestamp"] / PACKET_MS
        lost = sent - (since["packets-received"] - since["retransmitted-packets-received"])
        played = since["recovered-by-retransmission"]
        print(f"{played:.0f} of {lost:.0f} played, at {end['current-delay']:.0f} ms", end=" ... ")
        self.assertGreater(lost, 40)
        self.assertGreater(played / lost, 0.9)
