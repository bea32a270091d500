# SPDX-License-Identifier: MPL-2.0
"""Scenarios of what applications do to a pipeline while it plays."""

import os
import subprocess
import time

from loopback import UDP_IN, Gst, connect, launch, run
from system.hosts import pulse, senders
from system.hosts.probes import Network, find_beeps
from system.hosts.scenarios import play
from system.hosts.senders import AUDIO, AUDIO_CAPS, HOSTS, PACED_OUT

PARTS = {"neteq": ["neteqsrc attach=true"], "stock": ["rtppcmudepay", "mulawdec"]}


def built_in_pad_added(name, chain, order):
    """`order` has the steps after the elements are added: l links them, p links the pad, u syncs
    their states from the sink up, and d from the first down."""
    host = HOSTS[name]()
    pipeline = launch(f"{host.source} identity")
    parts = [Gst.parse_launch(it) for it in [*PARTS[chain], "audioconvert", "fakesink sync=true"]]

    def on_pad(_host, pad):
        steps = {
            "l": lambda: [a.link(b) for a, b in zip(parts, parts[1:], strict=False)],
            "p": lambda: pad.link(parts[0].get_static_pad("sink")),
            "u": lambda: [part.sync_state_with_parent() for part in reversed(parts)],
            "d": lambda: [part.sync_state_with_parent() for part in parts],
        }
        if pad.direction == Gst.PadDirection.SRC:
            for part in parts:
                pipeline.add(part)
            for step in order:
                steps[step]()

    pipeline.get_by_name("host").connect("pad-added", on_pad)
    network = Network(pipeline, jitter=None)
    host.start(pipeline)
    play(pipeline, network, 4)
    played = parts[-1].props.stats.get_value("rendered") * (0.01 if chain == "neteq" else 0.02)
    state = pipeline.get_state(0).state.value_nick
    pipeline.set_state(Gst.State.NULL)
    return {"seconds": played, "state": state}


def select_clock_again(pipeline):
    pipeline.set_state(Gst.State.PAUSED)
    # In GStreamer 1.28, udpsrc stops for good if PLAYING comes before its thread has seen PAUSED.
    time.sleep(0.2)
    pipeline.set_state(Gst.State.PLAYING)


def replaced_speaker(chain):
    """The sink that gives the clock is replaced."""
    chain = {"neteq": "neteqsrc", "stock": "rtpjitterbuffer ! rtppcmudepay ! mulawdec"}[chain]
    with pulse.null_sink() as (server, pieces):
        speaker = f"pulsesink name=speaker server={server}"
        receiver = launch(
            f"{UDP_IN} name=in caps={AUDIO_CAPS} ! {chain} ! identity name=last ! {speaker}"
        )
        sender = launch(f"{AUDIO} ! {PACED_OUT} name=out")
        connect(sender.get_by_name("out"), receiver.get_by_name("in"))
        sender.set_state(Gst.State.PLAYING)
        run(receiver, 1)
        select_clock_again(receiver)
        run(receiver, 3)

        last, old, new = (
            receiver.get_by_name("last"),
            receiver.get_by_name("speaker"),
            Gst.parse_launch(speaker),
        )
        output = last.get_static_pad("src")
        dropping = output.add_probe(Gst.PadProbeType.BUFFER, lambda *_: Gst.PadProbeReturn.DROP)
        time.sleep(0.5)
        old.set_state(Gst.State.NULL)
        receiver.remove(old)
        receiver.add(new)
        last.link(new)
        new.sync_state_with_parent()
        output.remove_probe(dropping)
        run(receiver, 1)
        # What an application does at the clock-lost message.
        select_clock_again(receiver)
        run(receiver, 2)
        start, clock = time.monotonic(), receiver.get_clock().name
        run(receiver, 3)
        beeps = find_beeps([it for it in pieces if it[0] > start])
        receiver.set_state(Gst.State.NULL)
    return {"beeps": len(beeps), "clock": clock}


def suspended():
    """The process is stopped for 10 s, while the sender goes on."""
    receiver = launch(
        f"{UDP_IN} name=in caps={AUDIO_CAPS} ! neteqsrc name=neteq ! fakesink sync=true"
    )
    receiver.set_state(Gst.State.PLAYING)
    neteq, port = receiver.get_by_name("neteq").props, receiver.get_by_name("in").props.port
    sender = f"gst-launch-1.0 -q filesrc location={senders.BEEPS} ! wavparse ! {senders.PAYLOADER}"
    with pulse.running([*sender.split(), "!", *PACED_OUT.split(), f"port={port}"]):
        run(receiver, 4)
        before = neteq.current_delay
        subprocess.run(f"kill -STOP {os.getpid()}; sleep 10; kill -CONT {os.getpid()}", shell=True)
        run(receiver, 5)
        return {"before": before, "after": neteq.current_delay}
