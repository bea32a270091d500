#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""webrtcbin as the host: another webrtcbin sends audio and video in one bundle, and answers the
NACKs of neteqsrc."""

from hosting import RECORDER, TONE, Loss, flags, listen, print_latency
from loopback import Gst
from peer import Peer

CODECS = {
    "opus": (111, 48000, "samplesperbuffer=960 ! opusenc ! rtpopuspay"),
    "pcmu": (0, 8000, "samplesperbuffer=160 ! mulawenc ! rtppcmupay"),
}


def link_stream(webrtcbin: Gst.Element, pad: Gst.Pad) -> None:
    caps = pad.get_current_caps()
    name = "neteq" if caps.get_structure(0).get_string("media") == "audio" else "video"
    pad.link(webrtcbin.get_parent().get_by_name(name).get_static_pad("sink"))


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--codec", choices=CODECS, default="opus")
    options = parser.parse_args()
    payload_type, rate, encoder = CODECS[options.codec]
    # webrtcbin numbers RTX from 96 up, without regard to the other streams of the bundle.
    sender = Gst.parse_launch(f"""
        webrtcbin name=webrtc bundle-policy=max-bundle
        {TONE} {encoder} ! queue ! application/x-rtp,media=audio,ssrc=(uint)1,
          payload={payload_type},encoding-name={options.codec.upper()},clock-rate={rate} ! webrtc.
        videotestsrc is-live=true ! video/x-raw,width=64,height=48,framerate=10/1
          ! vp8enc deadline=1 keyframe-max-dist=10 ! rtpvp8pay ! queue
          ! application/x-rtp,media=video,ssrc=(uint)2,
          payload=120,encoding-name=VP8,clock-rate=90000 ! webrtc.""")
    receiver = Gst.parse_launch(f"""
        webrtcbin name=webrtc bundle-policy=max-bundle
        rtpvp8depay name=video ! vp8dec ! fakesink async=false
        neteqsrc name=neteq attach=true do-retransmission=true ! {RECORDER}""")
    receiver.get_by_name("webrtc").connect("pad-added", link_stream)

    caller, callee = (Peer(it.get_by_name("webrtc")) for it in (sender, receiver))
    loss = Loss(payload_type)
    callee.inject(loss)
    for pad in caller.webrtcbin.sinkpads:
        pad.props.transceiver.props.do_nack = True
    for peer in caller, callee:
        peer.webrtcbin.set_state(Gst.State.READY)
    callee.accept("offer", caller.describe("offer"))
    caller.accept("answer", callee.describe("answer"))
    sender.set_state(Gst.State.PLAYING)
    listen(receiver, options, loss)
    print_latency(receiver)
    for pipeline in sender, receiver:
        pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
