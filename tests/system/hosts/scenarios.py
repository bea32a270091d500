# SPDX-License-Identifier: MPL-2.0
"""Real-time calls on loopback, with neteqsrc in the place of the stock chain."""

import array
import statistics
import time
from pathlib import Path

from loopback import OPUS_CAPS, UDP_IN, Gst, connect, launch, run
from system.hosts import pulse, senders
from system.hosts.probes import (
    BEEP,
    EAR,
    LEVELS,
    PERIOD,
    Network,
    audio_delays,
    find_beeps,
    rendered,
    video_delays,
)
from system.hosts.senders import AUDIO, AUDIO_CAPS, HOSTS, PACED_OUT

CHAINS = {
    "neteq": "neteqsrc name=neteq attach=true",
    "unattached": "neteqsrc name=neteq",
    "stock": "rtppcmudepay ! mulawdec",
}
AUDIO_PAD = "host. ! capsfilter caps=application/x-rtp,media=audio"
VIDEO_PAD = "host. ! capsfilter caps=application/x-rtp,media=video"


def find(pipeline, factory):
    found = []
    pipeline.iterate_recurse().foreach(found.append)
    return [it for it in found if it.get_factory() == Gst.ElementFactory.find(factory)]


def stats(pipeline):
    found = [it.props.stats for it in find(pipeline, "neteqsrc")]
    names = [found[0].nth_field_name(n) for n in range(found[0].n_fields())] if found else []
    return {name: found[0].get_value(name) for name in names}


def upstream_latencies(pipeline):
    """For each neteqsrc, how long its host holds its packets, in ms."""
    latencies = []
    for element in find(pipeline, "neteqsrc"):
        query = Gst.Query.new_latency()
        assert element.get_static_pad("sink").peer_query(query)
        latencies.append(query.parse_latency().min_latency // Gst.MSECOND)
    return latencies


def play(pipeline, network, seconds):
    """Plays for `seconds` from the first packet."""
    for _ in range(200):
        if network.start is None:
            run(pipeline, 0.1)
    assert network.start, "no packet came"
    run(pipeline, network.start + seconds - time.monotonic())


def median_ms(delays, start, end):
    inside = [delay for at, delay in delays if start <= at < end]
    return round(1000 * statistics.median(inside)) if inside else None


def follow_jitter(pipeline, host, calm, ear=None):
    """A calm network, then 150 ms of jitter."""
    network = Network(pipeline, jitter=lambda at: 0.15 * (at > calm))
    host.start(pipeline)
    play(pipeline, network, calm + 6)
    pieces = rendered(ear or pipeline.get_by_name("ear"))
    delays, figures = audio_delays(network, pieces), stats(pipeline)
    pipeline.set_state(Gst.State.NULL)
    return {
        "calm": median_ms(delays, calm - 1.5, calm),
        "jittery": median_ms(delays, calm + 2, calm + 6),
        "heard": len([at for at, _ in delays if at < calm + 3.45]) / ((calm + 3.45) // 0.3 + 1),
        "seconds": sum(len(data) for _, data in pieces) / 16000,
        "stats": figures,
        "delays": [round(1000 * delay) for _, delay in delays],
    }


def hosted(name, chain):
    host = HOSTS[name]()
    return follow_jitter(launch(f"{host.source} host. ! {CHAINS[chain]} ! {EAR}"), host, 3)


def calm_delay(way):
    """The delay of a call with no jitter: "plain" has no host, and "bypass" a `neteqbypass`."""
    if way == "plain":
        host = senders.PlainRtp()
        source = f"udpsrc address=127.0.0.1 port={host.port} caps={AUDIO_CAPS}"
    else:
        host = senders.Rtpbin()
        source = f"{host.source} host."
    chain = CHAINS["neteq" if way == "attached" else "unattached"]
    pipeline = launch(f"{source} ! {chain} ! {EAR}")
    if way == "bypass":
        make_bypass = lambda *_: Gst.ElementFactory.make("neteqbypass")  # noqa: E731
        pipeline.get_by_name("host").connect("request-jitterbuffer", make_bypass)
    network = Network(pipeline, None)
    if way == "plain":
        output = find(pipeline, "udpsrc")[0].get_static_pad("src")
        output.add_probe(Gst.PadProbeType.BUFFER, network.on_packet)
    host.start(pipeline)
    play(pipeline, network, 5)
    delays = audio_delays(network, rendered(pipeline.get_by_name("ear")))
    return {"delay": median_ms(delays, 2, 5)}


def linked_late(name):
    """The application makes the element only when the pad appears."""
    host = HOSTS[name]()
    return follow_jitter(awaiting_pad(host, "neteq"), host, 4)


def awaiting_pad(host, chain):
    pipeline = launch(f"{host.source} fakesink async=false")

    def on_pad(_host, pad):
        if pad.direction == Gst.PadDirection.SRC:
            branch = Gst.parse_bin_from_description(f"{CHAINS[chain]} ! {EAR}", True)
            pipeline.add(branch)
            branch.sync_state_with_parent()
            pad.link(branch.get_static_pad("sink"))

    pipeline.get_by_name("host").connect("pad-added", on_pad)
    return pipeline


def autoplugged(player, name, mode, encoding="pcmu"):
    """`mode` is "ranked", "attached" (the signal, with stock decoders) or "stock"."""
    # 192 kHz is beyond neteqsrc, and not beyond rtpL16depay.
    odd = "audiotestsrc ! audio/x-raw,rate=192000,channels=1 ! audioconvert ! rtpL16pay"
    host = HOSTS[name](**({"audio": odd} if encoding == "odd" else {}))
    if mode == "ranked":
        Gst.ElementFactory.find("neteqsrc").set_rank(2**31 - 1)
    output = f"audioconvert ! audioresample ! {EAR}"
    if player.startswith("playbin"):
        pipeline = launch(f"{player} uri={host.uri} flags=audio")
        pipeline.props.audio_sink = sink = Gst.parse_bin_from_description(output, True)
    else:
        pipeline = sink = launch(f"{player} uri={host.uri} ! {output}")
    if mode == "attached":
        Gst.ElementFactory.make("neteqbypass").emit("attach", pipeline)
    calm = 7 if (mode, name, encoding) == ("ranked", "rtspsrc", "pcmu") else 3
    return follow_jitter(pipeline, host, calm, sink.get_by_name("ear"))


def stopped_player():
    """A stream with an end, which gives the stock buffer a timer, and with loss from the start."""
    host = senders.Rtspsrc(video=True)
    Gst.ElementFactory.find("neteqsrc").set_rank(2**31 - 1)
    pipeline = launch(f"playbin uri={host.uri} video-sink=fakevideosink audio-sink=fakeaudiosink")
    network = Network(pipeline, drops=lambda _, packet: sequence(packet) % 10 == 0)
    host.start(pipeline)
    play(pipeline, network, 5)
    figures, latencies = stats(pipeline), upstream_latencies(pipeline)
    pipeline.set_state(Gst.State.NULL)
    return {"stats": figures, "upstream_latencies": latencies}


def lip_sync(name, chain, video_path_ms=0):
    path = int(video_path_ms)
    host = HOSTS[name](video=True, **({"video_path_ms": path} if path else {}))
    # The first sender reports of webrtcbin are off by some tens of ms.
    return follow_video(host, chain, lambda at: 0.15 * (7 < at < 10), (6.5, 14), path)


def follow_video(host, chain, jitter, period, path=0, first="identity"):
    """By how much each beep of `period` is delayed more than the video, whose `path` is longer."""
    # An audio sink needs time of its own, which the pipeline's latency does not give us.
    pipeline = launch(f"""{host.source}
        {first} name=audio ! {CHAINS[chain]} ! {EAR} processing-deadline=200000000
        queue name=video max-size-time=0 ! appsink name=eye""")

    # A description would link webrtcbin's pads in the order that they appear, whatever they carry.
    def link_by_media(_host, pad):
        caps = pad.get_current_caps() or pad.query_caps(None)
        if pad.direction == Gst.PadDirection.SRC and caps.get_structure(0).has_field("media"):
            target = pipeline.get_by_name(caps.get_structure(0).get_string("media"))
            pad.link(target.get_static_pad("sink") or target.request_pad_simple("sink_%u"))

    pipeline.get_by_name("host").connect("pad-added", link_by_media)
    network = Network(pipeline, jitter)
    host.start(pipeline)
    play(pipeline, network, period[1])
    audio = audio_delays(network, rendered(pipeline.get_by_name("ear")))
    video = video_delays(network, rendered(pipeline.get_by_name("eye")))
    errors = [
        round(1000 * delay) - median_ms(video, at - 0.2, at + 0.2) - path
        for at, delay in audio
        if period[0] < at < video[-1][0]
    ]
    return {"errors": errors, "stats": stats(pipeline)}


def unused_video():
    host = senders.Rtspsrc(video=True)
    return follow_jitter(launch(f"{host.source} {AUDIO_PAD} ! {CHAINS['neteq']} ! {EAR}"), host, 3)


def seek(chain):
    host = senders.Rtspsrc()
    pipeline = launch(f"{host.source} latency=100 host. ! {CHAINS[chain]} ! {EAR}")
    play(pipeline, Network(pipeline), 1.5)
    pipeline.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH, 30 * Gst.SECOND)
    run(pipeline, 2)
    return {"position": pipeline.query_position(Gst.Format.TIME)[1] / Gst.SECOND}


def sequence(packet):
    return int.from_bytes(packet[2:4], "big")


def requests():
    """Three packets are lost every half second, from the start. Nobody answers, so the delay is
    held up: left alone, it would stop leaving time for requests."""
    host = senders.Rtpbin()
    chain = f"{CHAINS['neteq']} do-retransmission=true round-trip-time=40 min-delay=150"
    pipeline = launch(f"{host.source} host. ! {chain} ! {EAR}")
    made_at = {}
    pipeline.get_by_name("neteq").connect(
        "nack", lambda _, _ssrc, number, _retry: made_at.setdefault(number, time.monotonic())
    )
    network = Network(pipeline, drops=lambda at, _: at < 6 and len(network.arrivals) % 25 > 21)
    host.start(pipeline)
    play(pipeline, network, 7)
    sent_at = {number: at for at, number in reversed(network.requested)}
    waits = [sent_at.get(it) and round(1000 * (sent_at[it] - at)) for it, at in made_at.items()]
    return {"lost": len(network.dropped), "waits": waits}


def fec_with_late_video():
    host = senders.Webrtcbin(video=True, video_start_s=1.5, fec=True)
    pipeline = launch(f"""{host.source}
        {AUDIO_PAD} ! {CHAINS["neteq"]} do-retransmission=true ! {EAR}
        {VIDEO_PAD} ! fakesink async=false""")
    is_audio = lambda packet: packet[8:12] == bytes([0, 0, 0, 1])  # noqa: E731
    # Three in a row, which RED cannot all repair.
    drops = lambda at, it: 2.5 < at < 5.5 and is_audio(it) and sequence(it) % 25 < 3  # noqa: E731
    network = Network(pipeline, drops=drops)
    host.start(pipeline)
    play(pipeline, network, 6)
    return {"dropped": len(network.dropped), "stats": stats(pipeline)}


def jitter_from_the_start():
    host = senders.Sdpdemux()
    pipeline = launch(f"{host.source} host. ! {CHAINS['neteq']} ! {EAR}")
    network = Network(pipeline, jitter=lambda at: 0.15 * (at < 2))
    host.start(pipeline)
    play(pipeline, network, 3)
    host.sender.set_state(Gst.State.NULL)
    run(pipeline, 0.5)
    return {"sent": len(network.arrivals), "stats": stats(pipeline)}


def undescribed(chain):
    """Nothing but `pt-map` says what the packets hold."""
    host = senders.Rtpbin(
        audio=f"{AUDIO} pt=96 ! capssetter caps=application/x-rtp", caps="application/x-rtp"
    )
    pipeline = launch(f"{host.source} host. ! {CHAINS[chain]} pt-map=map,96=PCMU/8000 ! {EAR}")
    network = Network(pipeline)
    host.start(pipeline)
    play(pipeline, network, 2)
    return {"stats": stats(pipeline), "type": network.arrivals[0][1][1] & 127}


def red(chain):
    opus = "audiotestsrc ! opusenc ! rtpopuspay pt=111 ! rtpredenc pt=63 distance=1"
    host = senders.Rtpbin(audio=f"{opus} allow-no-red-blocks=true", caps="application/x-rtp")
    pipeline = launch(f"{host.source} host. ! {CHAINS[chain]} ! {EAR}")
    names = {63: "RED", 111: "OPUS"}
    caps = "application/x-rtp,media=audio,clock-rate=48000,encoding-name="
    pipeline.get_by_name("host").connect(
        "request-pt-map", lambda _, _session, number: Gst.Caps.from_string(caps + names[number])
    )
    network = Network(pipeline)
    host.start(pipeline)
    play(pipeline, network, 2)
    return {"stats": stats(pipeline)}


def buffering():
    host = senders.Rtpbin(video=True)
    pipeline = launch(f"""{host.source} {AUDIO_PAD} ! {CHAINS["neteq"]} ! {EAR}
        {VIDEO_PAD} ! fakesink async=false""")
    Gst.util_set_object_arg(pipeline.get_by_name("host"), "buffer-mode", "buffer")
    network = Network(pipeline)
    host.start(pipeline)
    play(pipeline, network, 2)
    return {"stats": stats(pipeline)}


def recording(chain):
    """Beside a default x264enc, which holds seconds of video back."""
    path = Path(senders.FOLDER.name) / "call.mkv"
    chain = {"neteq": "neteqsrc", "stock": f"rtpjitterbuffer ! {CHAINS['stock']}"}[chain]
    pipeline = launch(f"""
        {UDP_IN} name=in caps={AUDIO_CAPS} ! {chain} ! queue ! matroskamux name=mux
          ! filesink location={path}
        videotestsrc is-live=true ! video/x-raw,width=64,height=48 ! x264enc ! queue ! mux.""")
    sender = launch(f"{AUDIO} ! {PACED_OUT} name=out")
    connect(sender.get_by_name("out"), pipeline.get_by_name("in"))
    pipeline.set_state(Gst.State.PLAYING)
    sender.set_state(Gst.State.PLAYING)
    run(pipeline, 10)
    pipeline.send_event(Gst.Event.new_eos())
    run(pipeline, 10)

    player = launch(f"filesrc location={path} ! matroskademux ! {EAR} sync=false")
    return heard_in(player, 2)


def heard_in(pipeline, seconds):
    run(pipeline, seconds)
    pieces = rendered(pipeline.get_by_name("ear"))
    beeps = find_beeps((at, array.array("h", data)) for at, data in pieces)
    return {
        "seconds": sum(len(data) for _, data in pieces) / 16000,
        "span": pieces[-1][0] - pieces[0][0],
        "beeps": [number for _, number in beeps],
    }


def stored(kind):
    """Six seconds from a source that is not live."""
    path = Path(senders.FOLDER.name) / "stored"
    senders.write_beeps(path, 6)
    packets = f"filesrc location={path} ! wavparse ! {senders.PAYLOADER}"
    if kind != "wav":
        payloader = launch(f"{packets} ! appsink name=ear sync=false")
        run(payloader, 0.5)
        sent = [data for _, data in rendered(payloader.get_by_name("ear"))]
        path.write_bytes(senders.as_pcap(sent))
        source = {
            "pcap": f"filesrc location={path} ! pcapparse",
            "appsrc": "appsrc name=in format=time",
        }
        packets = f"{source[kind]} ! {AUDIO_CAPS}"
    pipeline = launch(f"{packets} ! neteqsrc ! {EAR} sync=false wait-on-eos=false")
    if appsrc := pipeline.get_by_name("in"):
        pipeline.set_state(Gst.State.PLAYING)
        for number, packet in enumerate(sent):
            buffer = Gst.Buffer.new_wrapped(packet)
            buffer.pts = 20 * number * Gst.MSECOND
            appsrc.emit("push-buffer", buffer)
        appsrc.emit("end-of-stream")
    return heard_in(pipeline, 20)


def speaker(*sink_properties):
    """Opus into PulseAudio: the delay from the sender's socket to the monitor, and the holes."""
    with pulse.null_sink() as (server, pieces):
        receiver = launch(f"""{UDP_IN} name=in caps={OPUS_CAPS} ! neteqsrc
            ! pulsesink server={server} {" ".join(sink_properties)}""")
        sender = launch(f"""filesrc location={senders.BEEPS} ! wavparse ! audioresample
            ! audio/x-raw,rate=48000 ! opusenc ! rtpopuspay pt=111 ! {PACED_OUT} name=out""")
        connect(sender.get_by_name("out"), receiver.get_by_name("in"))
        run(receiver, 0.5)
        sender.set_state(Gst.State.PLAYING)
        run(receiver, 23)
        receiver.set_state(Gst.State.NULL)
    start = sender.get_base_time() / Gst.SECOND
    # The start delay has come down by then.
    settled = [(at, samples) for at, samples in pieces if start + 17 <= at < start + 23]
    delays = [(at - start - n * PERIOD) % (LEVELS * PERIOD) for at, n in find_beeps(settled)[1:]]
    loud = sum(max(samples) > 1200 for _, samples in settled) / len(settled)
    return {"delay": round(1000 * statistics.median(delays)), "heard": loud * PERIOD / BEEP}
