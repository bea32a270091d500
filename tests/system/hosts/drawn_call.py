# SPDX-License-Identifier: MPL-2.0
"""Plays a draw of draws.py through neteqsrc or the stock chain, and says how it went."""

import array
import threading
import time
from pathlib import Path

from loopback import Gst, launch
from system.hosts import senders
from system.hosts.draws import draw
from system.hosts.habits import EVENTS, NOISE, PACKETS, HabitualSender
from system.hosts.probes import find_beeps
from system.hosts.scenarios import find

FORMATS = {NOISE: "CN", EVENTS: "TELEPHONE-EVENT"}
AHEAD = {
    "capsfilter": "capsfilter caps=application/x-rtp,payload=0 !",
    "queue": "queue !",
    "tee": "tee name=copy copy. ! queue ! fakesink async=false copy. !",
    "funnel": "funnel name=funnel !",
}
# Numbers of packets: the moment of a late link, and of the action.
LINK_TIME, ACTION_TIME = 22, 97


def make_host(drawn):
    audio = f"{senders.AUDIO} seqnum-offset={drawn.first_seqnum}"
    name, _, protocol = drawn.host.partition("_")
    host = senders.HOSTS[name](video=drawn.video != "none", audio=audio)
    latency = f"name=host latency={drawn.latency}" + f" protocols={protocol}" * bool(protocol)
    return host, host.source.replace("name=host", latency)


def describe(_rtpbin, _session, payload_type):
    if payload_type not in FORMATS:
        return None
    fields = f"media=audio,clock-rate=8000,encoding-name={FORMATS[payload_type]}"
    return Gst.Caps.from_string(f"application/x-rtp,{fields}")


class Application:
    def __init__(self, seed, chain):
        self.drawn, self.chain = draw(seed), chain
        self.host, source = make_host(self.drawn)
        self.pipeline = launch(f"{source} identity")
        self.errors, self.ended, self.pads, self.branch = [], None, [], None
        # What each branch has played. After a relink, two play at once.
        self.heard = []
        # After that, a new SSRC plays only if the EOS has failed to stop the session.
        self.has_ended_downstream = False
        self.sender = HabitualSender(self.pipeline, self.drawn.habits, seed)
        self.pipeline.connect("deep-element-added", lambda _, _bin, part: self.configure(part))
        self.pipeline.iterate_recurse().foreach(self.configure)
        self.pipeline.get_by_name("host").connect("pad-added", self.on_pad)
        if self.drawn.link == "prepared" and chain == "neteq":
            Gst.ElementFactory.make("neteqbypass").emit("attach", self.pipeline)
        elif self.drawn.link not in ("prepared", "pad_added", "parked"):
            self.branch = self.add_branch()
        self.screen = (
            self.add("queue ! fakesink sync=true async=false")
            if self.drawn.video == "shown"
            else None
        )

    def configure(self, element):
        if element.get_factory() != Gst.ElementFactory.find("rtpbin"):
            return
        self.rtpbin = element
        for setting in self.drawn.settings:
            Gst.util_set_object_arg(element, *setting.split("="))
        if self.drawn.host == "rtpbin":
            element.connect("request-pt-map", describe)

    def add(self, description):
        branch = Gst.parse_bin_from_description(description, True)
        self.pipeline.add(branch)
        branch.sync_state_with_parent()
        return branch

    def add_branch(self):
        attach = self.drawn.link != "prepared"
        decoder = {"neteq": f"neteqsrc attach={attach}", "stock": "rtppcmudepay ! mulawdec"}
        ahead = AHEAD.get(self.drawn.link, "")
        branch = self.add(f"""valve name=valve ! {ahead} {decoder[self.chain]}
            ! audio/x-raw,format=S16LE ! identity name=last
            ! fakesink name=ear sync=true async=false signal-handoffs=true""")
        if not self.has_ended_downstream:
            self.heard.append([])
            branch.get_by_name("ear").connect("handoff", self.on_audio, self.heard[-1])
        return branch

    def on_audio(self, _sink, buffer, _pad, pieces):
        samples = array.array("h", buffer.extract_dup(0, buffer.get_size()))
        start = pieces[-1][0] + len(pieces[-1][1]) / 8000 if pieces else 0
        pieces.append((start, samples))

    def on_pad(self, _host, pad):
        if pad.direction != Gst.PadDirection.SRC:
            return
        fields = (pad.get_current_caps() or pad.query_caps(None)).get_structure(0)
        # With ignore-pt, a pad has no caps yet.
        is_speech = pad.name.endswith("_255") and pad.name.startswith("recv_rtp_src_0")
        is_speech |= fields.get_string("encoding-name") == "PCMU"
        is_video = pad.name.startswith("recv_rtp_src_1") or fields.get_string("media") == "video"
        if is_video and self.screen and not self.screen.sinkpads[0].is_linked():
            pad.link(self.screen.sinkpads[0])
        elif not is_speech or (self.drawn.link == "parked" and not self.pads):
            pad.link(self.add("fakesink async=false").sinkpads[0])
        elif self.drawn.link == "late" and not self.pads:
            self.blocking_probe = pad.add_probe(
                Gst.PadProbeType.BLOCK_DOWNSTREAM, lambda *_: Gst.PadProbeReturn.OK
            )
        else:
            if not self.branch or self.branch.sinkpads[0].is_linked():
                self.branch = self.add_branch()
            pad.link(self.branch.sinkpads[0])
        if is_speech:
            self.pads.append(pad)

    def run_until(self, is_done, seconds):
        end = time.monotonic() + seconds
        while not is_done() and time.monotonic() < end:
            message = self.pipeline.get_bus().timed_pop(5 * Gst.MSECOND)
            if message and message.type == Gst.MessageType.LATENCY:
                self.pipeline.recalculate_latency()
            elif message and message.type == Gst.MessageType.ERROR:
                self.errors.append(message.parse_error().debug)
            elif message and message.type == Gst.MessageType.EOS:
                self.ended = self.ended or time.monotonic()

    def wait(self, seconds):
        self.run_until(lambda: False, seconds)

    def wait_for_packet(self, number, seconds):
        self.run_until(lambda: self.sender.count >= number or self.ended or self.errors, seconds)

    def play(self):
        self.host.start(self.pipeline)
        self.wait_for_packet(1, 20)
        self.wait_for_packet(LINK_TIME, 2)
        self.run_until(lambda: self.pads, 2)
        if self.pads and self.drawn.link == "parked":
            self.relink(self.pads[0])
        elif self.pads and self.drawn.link == "late":
            self.pads[0].link(self.branch.sinkpads[0])
            self.pads[0].remove_probe(self.blocking_probe)
        self.wait_for_packet(ACTION_TIME, 3)
        acted = time.monotonic()
        if self.pads:
            getattr(self, self.drawn.action)(self.pads[-1])
        self.wait_for_packet(PACKETS, 3)
        self.wait(self.drawn.latency / 1000 + 0.7)
        result = {
            "beeps": sum(len(find_beeps(pieces)) for pieces in self.heard),
            "took_part": bool(self.branch) or self.drawn.link == "prepared",
            "errors": self.errors,
            "ended_after": self.ended and self.ended - acted,
            "reported_loss": self.reported_loss(),
        }
        # GStreamer 1.22's sdpdemux can hang on stop.
        if self.drawn.host != "sdpdemux":
            self.pipeline.set_state(Gst.State.NULL)
            self.run_until(lambda: not tap_threads(), 5)
            result["threads_left"] = tap_threads()
        return result

    def reported_loss(self):
        """What the receiver reports say, for each SSRC of audio."""
        sessions = [it.props.internal_session for it in find(self.pipeline, "rtpsession")]
        sources = [source.props.stats for session in sessions for source in session.props.sources]
        audio = [it for it in sources if it.get_value("clock-rate") == 8000]
        return sorted(it.get_value("packets-lost") for it in audio if not it.get_value("internal"))

    # The actions. Each gets the pad that the audio comes from.

    def none(self, _pad):
        pass

    def valve(self, _pad):
        valve = self.branch.get_by_name("valve")
        valve.props.drop = True
        self.wait(0.6)
        valve.props.drop = False

    def block(self, pad):
        probe = pad.add_probe(Gst.PadProbeType.BLOCK_DOWNSTREAM, lambda *_: Gst.PadProbeReturn.OK)
        self.wait(0.4)
        pad.remove_probe(probe)

    def slow_probe(self, pad):
        pad.add_probe(
            Gst.PadProbeType.BUFFER, lambda *_: time.sleep(0.4) or Gst.PadProbeReturn.REMOVE
        )

    def relink(self, pad):
        def move(*_):
            pad.unlink(pad.get_peer())
            pad.link(self.branch.sinkpads[0])
            return Gst.PadProbeReturn.REMOVE

        self.branch = self.add_branch()
        pad.add_probe(Gst.PadProbeType.IDLE, move)

    def pause(self, _pad):
        self.pipeline.set_state(Gst.State.PAUSED)
        self.wait(0.3)
        self.pipeline.set_state(Gst.State.PLAYING)

    def restart(self, _pad):
        self.pipeline.set_state(Gst.State.READY)
        self.pipeline.set_state(Gst.State.PLAYING)

    def seek(self, _pad):
        self.pipeline.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH, 30 * Gst.SECOND)

    def send_eos(self, _pad):
        threading.Thread(target=self.pipeline.send_event, args=[Gst.Event.new_eos()]).start()

    def downstream_eos(self, _pad):
        self.has_ended_downstream = True
        self.branch.get_by_name("last").sinkpads[0].send_event(Gst.Event.new_eos())

    def clear_pt_map(self, _pad):
        self.rtpbin.emit("clear-pt-map")

    def reset_sync(self, _pad):
        self.rtpbin.emit("reset-sync")

    def set_latency(self, _pad):
        self.rtpbin.props.latency = self.drawn.latency + 100

    def clear_ssrc(self, pad):
        # rtpssrcdemux stops the session if an SSRC is cleared while a packet of it arrives.
        with self.sender.lock:
            self.rtpbin.emit("clear-ssrc", 0, int(pad.name.split("_")[4]))


def tap_threads():
    names = []
    for task in Path("/proc/self/task").iterdir():
        try:
            names.append((task / "comm").read_text())
        except OSError:
            continue
    return names.count("neteqtap\n")


def play(seed, chain):
    return Application(int(seed), chain).play()
