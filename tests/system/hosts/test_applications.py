# SPDX-License-Identifier: MPL-2.0
"""Nothing that an application does with the stock chain hangs neteqsrc. See applications.py."""

import unittest

from system.hosts.calls import calls, cases, start_all, timing

setUpModule = start_all
ORDERS = {
    **{
        f"{host}_lup": (host, "lup")
        for host in ("rtspsrc", "sdpdemux", "sdpsrc", "rtpsrc", "webrtcbin")
    },
    **{f"rtpbin_{order}": ("rtpbin", order) for order in ("lup", "lpu", "ulp", "ldp", "pdl")},
}


class Applications(unittest.TestCase):
    @cases(
        {
            name: [
                f"applications.built_in_pad_added {host} {it} {order}" for it in ("neteq", "stock")
            ]
            for name, (host, order) in ORDERS.items()
        }
    )
    def elements_made_in_pad_added_play_behind(self, call, stock):
        self.assertEqual(call["state"], "playing")
        with timing():
            self.assertGreater(call["seconds"], max(stock["seconds"] - 0.5, 1), (call, stock))

    @calls("applications.replaced_speaker neteq", "applications.replaced_speaker stock")
    def test_play_goes_on_when_the_pulsesink_is_replaced(self, call, stock):
        self.assertEqual(call["clock"], "GstPulseSinkClock")
        with timing():
            self.assertGreaterEqual(call["beeps"], max(stock["beeps"] - 1, 8), (call, stock))

    @calls("applications.suspended")
    def test_the_delay_is_back_5_s_after_the_process_was_stopped(self, call):
        with timing():
            self.assertLessEqual(call["after"], call["before"] + 30)
