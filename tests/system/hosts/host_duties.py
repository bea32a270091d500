# SPDX-License-Identifier: MPL-2.0
"""Scenarios of what a host relies on its jitter buffer for."""

import array
import itertools
import random
import threading
import time
from pathlib import Path

from loopback import UDP_IN, UDP_OUT, Gst, launch, run
from system.hosts import senders
from system.hosts.probes import EAR, Network, find_beeps, rendered, write_beeps
from system.hosts.scenarios import CHAINS, awaiting_pad, find, follow_video, play, sequence, stats
from system.hosts.senders import AUDIO, AUDIO_CAPS, PACED_OUT
from system.hosts.sync_senders import SENDERS, NewSsrc


def lip_sync(sender, chain):
    return follow_video(SENDERS[sender](), chain, None, (4, 9))


def lip_sync_after_new_ssrc(chain):
    return follow_video(NewSsrc(), chain, None, (4, 9), first="funnel")


def player_start():
    """The longest hole in what playbin3 plays beside video, in ms."""
    host = senders.Rtspsrc(video=True)
    Gst.ElementFactory.find("neteqsrc").set_rank(2**31 - 1)
    pipeline = launch(f"playbin3 uri={host.uri} video-sink=fakevideosink")
    pipeline.props.audio_sink = sink = Gst.parse_launch("fakesink sync=true signal-handoffs=true")
    times = []
    sink.connect("handoff", lambda *_: times.append(time.monotonic()))
    play(pipeline, Network(pipeline, None), 5)
    # The first buffer prerolls the sink, before there is a latency to wait for.
    holes = [later - earlier for earlier, later in itertools.pairwise(times[1:])]
    return {"longest_hole": round(1000 * max(holes)), "stats": stats(pipeline)}


def end_of_range(chain, path_growth_s=None):
    """A recording of 3 s from an RTSP server, whose BYE is lost. Its path may grow on the way."""
    path = Path(senders.FOLDER.name) / "short.wav"
    write_beeps(path, 3)
    host = senders.Rtspsrc(audio=f"filesrc location={path} ! wavparse ! {senders.PAYLOADER}")
    pipeline = launch(
        f"{host.source} latency=200 host. ! {CHAINS[chain]} ! {EAR} wait-on-eos=false"
    )

    def drop_rtcp(_rtpbin, pad):
        if pad.name.startswith("recv_rtcp_sink"):
            pad.add_probe(Gst.PadProbeType.BUFFER, lambda *_: Gst.PadProbeReturn.DROP)

    source = pipeline.get_by_name("host")
    source.connect("new-manager", lambda _, rtpbin: rtpbin.connect("pad-added", drop_rtcp))
    if path_growth_s:
        Gst.util_set_object_arg(source, "buffer-mode", "buffer")
        network = Network(pipeline)
        network.base_delay = lambda at: float(path_growth_s) * (at > 1.15)
    else:
        network = Network(pipeline, None)
    is_playing = run(pipeline, 10)
    pieces = [(at, array.array("h", it)) for at, it in rendered(pipeline.get_by_name("ear"))]
    return {
        "ended_after": None if is_playing else time.monotonic() - network.start,
        "beeps": len(find_beeps(pieces)),
    }


def retransmission(chain, style):
    """15 s from an RTSP server that offers RTX, with a tenth of all packets lost."""
    # A server that reads a file would keep its sink too busy to answer in time.
    tone = "audiotestsrc is-live=true samplesperbuffer=160 ! audio/x-raw,rate=8000"
    host = senders.Rtspsrc(audio=f"{tone} ! {senders.PAYLOADER}", retransmits=True)
    if style == "playbin":
        Gst.ElementFactory.find("neteqsrc").set_rank(2**31 - 1)
        pipeline = launch(f"playbin uri={host.uri} audio-sink=fakeaudiosink")
    elif style == "pad_added":
        pipeline = awaiting_pad(host, chain)
    else:
        refusal = "do-retransmission=false" if style == "refused" else ""
        pipeline = launch(f"{host.source} host. ! {CHAINS[chain]} {refusal} ! {EAR}")
    chance = random.Random(1)
    network = Network(pipeline, None, drops=lambda at, _: 0.2 < at < 14 and chance.random() < 0.1)
    host.start(pipeline)
    play(pipeline, network, 17)
    ours, buffers = stats(pipeline), [it.props.stats for it in find(pipeline, "rtpjitterbuffer")]
    lost = ours["packets-lost"] + ours["packets-late"] if ours else buffers[0].get_value("num-lost")
    return {
        "lost": lost,
        "dropped": len(network.dropped),
        "requests": len(network.requested),
        "stock_requests": sum(it.get_value("rtx-count") for it in buffers),
        "stats": ours,
    }


def webrtc_stats(chain):
    """What `get-stats` says of loss, with the chain made when its pad appears."""
    host = senders.Webrtcbin()
    pipeline = awaiting_pad(host, chain)
    network = Network(pipeline, None, drops=lambda at, it: 1 < at < 4 and sequence(it) % 10 == 0)
    host.start(pipeline)
    play(pipeline, network, 5)
    promise = Gst.Promise.new()
    pipeline.get_by_name("host").emit("get-stats", None, promise)
    promise.wait()
    reply = promise.get_reply()
    names = [reply.nth_field_name(n) for n in range(reply.n_fields())]
    inbound = reply.get_value(next(it for it in names if it.startswith("rtp-inbound")))
    return {"dropped": len(set(network.dropped)), "lost": inbound.get_value("packets-lost")}


def rooms(chain):
    """Two receivers on the sender's clock. One has a calm path, and one a long and jittery one."""
    paths, receivers, ports = (lambda _: 0, lambda _: 0.4), [], {"rtp": [], "rtcp": []}
    for jitter in paths:
        receiver = launch(f"""rtpbin name=host ntp-sync=true buffer-mode=synced latency=600
            {UDP_IN} name=rtp caps={AUDIO_CAPS} ! host.recv_rtp_sink_0
            {UDP_IN} name=rtcp ! host.recv_rtcp_sink_0
            host. ! {CHAINS[chain]} ! {EAR}""")
        receivers.append((receiver, Network(receiver, jitter)))
        receiver.set_state(Gst.State.PLAYING)
        for name, found in ports.items():
            found.append(f"127.0.0.1:{receiver.get_by_name(name).props.port}")
    sender = launch(f"""rtpbin name=rtp {AUDIO} ! rtp.send_rtp_sink_0
        rtp.send_rtp_src_0 ! {PACED_OUT} clients={",".join(ports["rtp"])}
        rtp.send_rtcp_src_0 ! {UDP_OUT} clients={",".join(ports["rtcp"])}""")
    sender.set_state(Gst.State.PLAYING)
    threading.Thread(target=run, args=(receivers[0][0], 60), daemon=True).start()
    play(*receivers[1], 12)

    heard = []
    for receiver, network in receivers:
        pieces = [(at, array.array("h", it)) for at, it in rendered(receiver.get_by_name("ear"))]
        heard.append([it for it in find_beeps(pieces) if it[0] > network.start + 6])
    apart = []
    for at, number in heard[0][1:-2]:
        offsets = [at - other for other, it in heard[1] if it == number]
        # A beep that the second receiver has garbled has another number there.
        if offsets:
            apart.append(round(1000 * min(offsets, key=abs), 1))
    return {"apart": apart}
