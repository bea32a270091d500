# SPDX-License-Identifier: MPL-2.0
"""Offer and answer for a webrtcbin that stays on loopback."""

import time

import gi

from hosting import Loss
from loopback import Gst

gi.require_version("GstSdp", "1.0")
gi.require_version("GstWebRTC", "1.0")
from gi.repository import GstSdp, GstWebRTC  # noqa: E402

# webrtcbin may leave its agent floating. Python then takes that reference, and must never drop it.
ICE_AGENTS: list[object] = []


def stay_on_loopback(webrtcbin: Gst.Element) -> None:
    ICE_AGENTS.append(ice := webrtcbin.props.ice_agent)
    if ice.__grefcount__ == 1:
        # Nor may webrtcbin drop it, at its end.
        ice._ref()
    ice.props.agent.props.upnp = False
    ice.props.ice_tcp = False
    ice.emit("add-local-ip-address", "127.0.0.1")


class Peer:
    def __init__(self, webrtcbin: Gst.Element) -> None:
        self.webrtcbin = webrtcbin
        stay_on_loopback(webrtcbin)
        self.candidates: list[str] = []
        webrtcbin.connect("on-ice-candidate", lambda _, _line, text: self.candidates.append(text))
        webrtcbin.connect("on-new-transceiver", lambda _, it: it.set_property("do-nack", True))

    def inject(self, loss: Loss) -> None:
        """Loses packets ahead of SRTP, which would take a second copy for a replay attack."""

        def on_element(_bin: Gst.Bin, _parent: Gst.Bin, element: Gst.Element) -> None:
            if element.get_factory() == Gst.ElementFactory.find("srtpdec"):
                loss.inject(element.get_static_pad("rtp_sink"))

        self.webrtcbin.connect("deep-element-added", on_element)

    def describe(self, kind: str) -> str:
        """Makes the "offer" or the "answer". It has the candidates, so no more need be sent."""
        promise = self.call(f"create-{kind}", None)
        reply = promise.get_reply()
        description = reply.get_value(kind)
        sdp = description.sdp.as_text()
        self.call("set-local-description", description)
        complete = GstWebRTC.WebRTCICEGatheringState.COMPLETE
        while self.webrtcbin.props.ice_gathering_state != complete or not self.candidates:
            time.sleep(0.01)
        candidates = "".join(f"a={text}\r\n" for text in self.candidates if text)
        return str(sdp.replace("a=mid:", candidates + "a=mid:", 1))

    def accept(self, kind: str, sdp: str) -> None:
        _, message = GstSdp.SDPMessage.new_from_text(sdp)
        sdp_type = getattr(GstWebRTC.WebRTCSDPType, kind.upper())
        description = GstWebRTC.WebRTCSessionDescription.new(sdp_type, message)
        self.call("set-remote-description", description)

    def call(self, signal: str, argument: object) -> Gst.Promise:
        promise = Gst.Promise.new()
        self.webrtcbin.emit(signal, argument, promise)
        promise.wait()
        return promise
