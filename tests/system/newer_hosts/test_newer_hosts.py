# SPDX-License-Identifier: MPL-2.0
"""neteqsrc behind the hosts of gst-plugins-rs, beside the stock chain. Delays are in ms."""

import unittest

from system.hosts.calls import calls, cases, start_all, timing

setUpModule = start_all


class NewerHosts(unittest.TestCase):
    @calls(
        "newer_hosts.scenarios.behind_rtprecv neteq", "newer_hosts.scenarios.behind_rtprecv stock"
    )
    def test_behind_rtprecv_it_adds_at_most_30_ms_and_says_that_it_cannot_attach(self, call, stock):
        self.assertIn("Cannot attach", call["warnings"][0])
        with timing():
            for period in "calm", "jittery":
                self.assertNotIn(None, (call[period], stock[period]))
                self.assertLessEqual(call[period], stock[period] + 30, (call, stock))
            self.assertGreater(call["heard"], 0.9)
            self.assertLess(call["stats"]["concealed-samples"], 0.2 * 8000)

    @cases(
        {
            f"{scenario}_{chain}": [
                f"newer_hosts.scenarios.{scenario} {it}" for it in (chain, "stock")
            ]
            for scenario in ("whip_mixer", "behind_webrtcsrc")
            for chain in ("neteq", "ranked")
        }
    )
    def the_delay_is_under_the_stock_chains_with(self, call, stock):
        print(f"{call['delay']} against {stock['delay']} ms", end=" ... ", flush=True)
        self.assertEqual(call["upstream_latencies"], [0] * len(call["received"]))
        self.assertGreater(min(call["received"]), 300)
        with timing():
            self.assertGreaterEqual(call["heard"], 9, call)
            self.assertLess(call["delay"], stock["delay"] - 80)
