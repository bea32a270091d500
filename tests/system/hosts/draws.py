# SPDX-License-Identifier: MPL-2.0
"""Draws a host, a way of linking, a sender's habits and an application's action from a seed."""

import random
from dataclasses import dataclass

HOSTS = ["rtpbin"] * 3 + ["rtspsrc", "rtspsrc_tcp", "sdpdemux", "rtpsrc", "webrtcbin"]
LINKS = ["early", "capsfilter", "queue", "tee", "funnel", "pad_added", "prepared", "parked", "late"]
HABITS = ["loss", "burst_loss", "jitter", "duplicates", "noise", "noise_first", "dtmf", "keepalive"]
HABITS += ["pause", "rough_start", "timestamp_leap"]
ACTIONS = ["none", "valve", "block", "slow_probe", "relink", "pause", "send_eos", "downstream_eos"]
ACTIONS += ["clear_pt_map", "set_latency", "reset_sync"]
SETTINGS = ["do-lost=true", "drop-on-latency=true", "add-reference-timestamp-meta=true"]
SETTINGS += ["buffer-mode=none", "buffer-mode=buffer", "do-retransmission=true", "autoremove=true"]


@dataclass
class Draw:
    host: str
    # The properties of the host's rtpbin.
    settings: list[str]
    latency: int
    video: str
    link: str
    first_seqnum: int
    habits: list[str]
    action: str


def draw(seed):
    chance = random.Random(seed)
    host = chance.choice(HOSTS)
    actions = ACTIONS + {"rtpbin": ["clear_ssrc", "restart"], "rtspsrc": ["seek"]}.get(host, [])
    # sdpdemux has one name for the pads of all SSRCs, and logs a CRITICAL at the second.
    habits = HABITS + ["new_ssrc"] * (host != "sdpdemux")
    has_video = host not in ("sdpdemux", "rtpsrc")
    action = chance.choice(actions)
    # With ignore-pt, rtpbin does not remove a pad with its stream, and cannot add it again.
    keeps_pads = action not in ("clear_ssrc", "restart")
    settings = SETTINGS + ["ignore-pt=true"] * (host == "rtpbin" and keeps_pads)
    return Draw(
        host=host,
        settings=chance.sample(settings, chance.randrange(3)),
        latency=chance.choice([100, 200, 200, 600]),
        video=chance.choice(["none", "none", "shown", "unshown"] if has_video else ["none"]),
        link=chance.choice(LINKS),
        first_seqnum=chance.choice([0, 65500, chance.randrange(65536)]),
        habits=chance.sample(habits, chance.randrange(4)),
        action=action,
    )
