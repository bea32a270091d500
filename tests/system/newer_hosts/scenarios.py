# SPDX-License-Identifier: MPL-2.0
"""Scenarios behind the hosts of gst-plugins-rs."""

import contextlib
import socket
import subprocess
import threading
import time
import urllib.request

from loopback import OPUS_CAPS, UDP_IN, Gst, launch, run
from peer import Peer, stay_on_loopback
from system.hosts import pulse, senders
from system.hosts.probes import EAR, LEVELS, PERIOD, audio_delays, rendered
from system.hosts.scenarios import CHAINS, find, follow_jitter, median_ms, upstream_latencies
from system.hosts.senders import AUDIO_CAPS

SPEAKER = f"filesrc location={senders.BEEPS} ! wavparse ! audioresample ! audio/x-raw,rate=48000"
DECODERS = {
    "neteq": "neteqsrc attach=true",
    "stock": "application/x-rtp ! rtpopusdepay ! opusdec ! audioconvert ! audioresample",
    # The host decodes by itself, with what has the highest rank.
    "ranked": "audioconvert ! audioresample",
}


def behind_rtprecv(chain):
    host = senders.PlainRtp()
    pipeline = launch(f"""{UDP_IN} port={host.port} caps={AUDIO_CAPS} ! host.rtp_sink_0
        rtprecv name=host latency=200 host. ! {CHAINS[chain]} ! {EAR}""")
    warnings = []
    pipeline.get_bus().enable_sync_message_emission()
    pipeline.get_bus().connect(
        "sync-message::warning", lambda _, it: warnings.append(it.parse_warning().gerror.message)
    )
    return {**follow_jitter(pipeline, host, 3), "warnings": warnings}


class Timetable:
    """When a sender's beeps have left, going by its clock."""

    def __init__(self, sender):
        self.start = sender.get_base_time() / Gst.SECOND

    def beeps(self):
        return [(self.start + n * PERIOD, n % LEVELS) for n in range(100)]


def free_tcp_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def await_port(port):
    for _ in range(200):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.05)


def on_loopback(description):
    """These hosts would ask a public STUN server, and offer all of the machine's addresses."""
    pipeline = launch(description)
    for host in [it for it in pipeline.children if hasattr(it.props, "signaller")]:
        host.props.stun_server = None
        host.props.signaller.connect("webrtcbin-ready", lambda _, _peer, it: stay_on_loopback(it))
    return pipeline


def publish_by_whip(port, volume):
    sender = launch(f"""{SPEAKER} ! volume volume={volume} ! opusenc ! rtpopuspay pt=111 ! queue
        ! {OPUS_CAPS},encoding-params=(string)2 ! webrtcbin name=webrtc bundle-policy=max-bundle""")
    peer = Peer(sender.get_by_name("webrtc"))
    sender.set_state(Gst.State.READY)
    await_port(port)
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/whip/endpoint",
        peer.describe("offer").encode(),
        {"Content-Type": "application/sdp"},
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        peer.accept("answer", answer.read().decode())
    threading.Thread(target=run, args=(sender, 60), daemon=True).start()
    return sender


def listen(receiver, sender):
    run(receiver, 3)
    receiver.recalculate_latency()
    run(receiver, 6)
    timetable = Timetable(sender)
    delays = audio_delays(timetable, rendered(receiver.get_by_name("ear")))
    players = find(receiver, "neteqsrc")
    return {
        "delay": median_ms(delays, 5, 8),
        "heard": len([at for at, _ in delays if 5 <= at < 8]),
        "received": [it.props.stats.get_value("packets-received") for it in players],
        "upstream_latencies": upstream_latencies(receiver),
    }


def use(chain):
    if chain == "ranked":
        Gst.ElementFactory.find("neteqsrc").set_rank(2**31 - 1)
    return DECODERS[chain]


def whip_mixer(chain):
    """Two publishers into one mixer. The second is too quiet to hide the beeps of the first."""
    ports = [free_tcp_port(), free_tcp_port()]
    branches = " ".join(
        f"whipserversrc signaller::host-addr=http://127.0.0.1:{port} ! {use(chain)} ! mixer."
        for port in ports
    )
    silence = "audiotestsrc is-live=true wave=silence samplesperbuffer=80"
    receiver = on_loopback(f"{silence} ! audiomixer name=mixer ! {EAR} {branches}")
    receiver.set_state(Gst.State.PLAYING)
    first, _second = publish_by_whip(ports[0], 1), publish_by_whip(ports[1], 0.001)
    return listen(receiver, first)


def behind_webrtcsrc(chain):
    port = free_tcp_port()
    with pulse.running(
        ["gst-webrtc-signalling-server", "--host", "127.0.0.1", "--port", str(port)],
        stdout=subprocess.DEVNULL,
    ):
        await_port(port)
        signaller = f"signaller::uri=ws://127.0.0.1:{port}"
        sender = on_loopback(f"{SPEAKER} ! webrtcsink {signaller}")
        threading.Thread(target=run, args=(sender, 60), daemon=True).start()
        time.sleep(1)
        receiver = on_loopback(
            f"webrtcsrc {signaller} connect-to-first-producer=true ! {use(chain)} ! {EAR}"
        )
        return listen(receiver, sender)
