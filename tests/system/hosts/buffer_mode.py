# SPDX-License-Identifier: MPL-2.0
"""Scenarios under rtpbin's buffer-mode=buffer, which rtspsrc chooses for recordings."""

from loopback import Gst, launch, run
from system.hosts import senders
from system.hosts.probes import EAR, Network, audio_delays, rendered, video_delays
from system.hosts.scenarios import CHAINS, find, median_ms, play


def with_video(link):
    """The sender starts a second late, and its path grows by 0.8 s after 3 s. Both move the host's
    offset. The video's queue keeps its jitter buffer low, so the host refills again and again."""
    host = senders.Rtpbin(video=True)
    pipeline = launch(f"{host.source} queue name=video ! appsink name=eye async=false")
    rtpbin = pipeline.get_by_name("host")
    Gst.util_set_object_arg(rtpbin, "buffer-mode", "buffer")

    def add_branch():
        branch = Gst.parse_bin_from_description(f"{CHAINS['neteq']} ! {EAR} async=false", True)
        pipeline.add(branch)
        branch.sync_state_with_parent()
        return branch

    early = add_branch() if link == "early" else None

    def on_pad(_host, pad):
        if pad.name.startswith("recv_rtp_src_0"):
            pad.link((early or add_branch()).sinkpads[0])
        elif pad.name.startswith("recv_rtp_src_1"):
            pad.link(pipeline.get_by_name("video").sinkpads[0])

    rtpbin.connect("pad-added", on_pad)
    network = Network(pipeline)
    network.base_delay = lambda at: 0.8 * (at > 3)
    pipeline.set_state(Gst.State.PLAYING)
    run(pipeline, 1)
    host.start(pipeline)
    play(pipeline, network, 11)
    audio = audio_delays(network, rendered(pipeline.get_by_name("ear")))
    # The faded part of a beep that a pause has cut looks like an earlier beep.
    audio = sorted(dict(reversed(audio)).items())
    video = video_delays(network, rendered(pipeline.get_by_name("eye")))
    jitterbuffers = find(pipeline, "rtpjitterbuffer")
    return {
        "errors": [
            round(1000 * delay) - median_ms(video, at - 0.2, at + 0.2)
            for at, delay in audio
            if 5 < at < 9
        ],
        "delays": [round(1000 * delay) for at, delay in audio if not 2.6 < at < 3.8],
        "frames": len([at for at, _ in video if at < 8.98]),
        "modes": [it.props.mode.value_nick for it in jitterbuffers],
        "pushed": max(it.props.stats.get_value("num-pushed") for it in jitterbuffers),
    }
