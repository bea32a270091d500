#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""rtpbin as the host: a phone sends PCMU, telephone events and comfort noise on one SSRC, and one
neteqsrc plays them all."""

from hosting import RECORDER, TONE, Loss, flags, listen
from loopback import UDP_IN, UDP_OUT, Gst, connect

PCMU, COMFORT_NOISE, EVENTS = 0, 13, 101
PAYLOAD_TYPES = {PCMU: "PCMU", COMFORT_NOISE: "CN", EVENTS: "TELEPHONE-EVENT"}


class Phone:
    """Sends DTMF 4 and 2 in its second second, and pauses through its fourth."""

    def __init__(self) -> None:
        self.pipeline = Gst.parse_launch(f"""
            rtpdtmfmux name=mux ! {UDP_OUT} name=out
            {TONE} samplesperbuffer=160 ! mulawenc ! rtppcmupay
              ! appsink name=coder emit-signals=true sync=false async=false
            appsrc name=speech is-live=true format=time ! mux.sink_0
            rtpdtmfsrc name=keypad pt={EVENTS} ! mux.priority_sink_0""")
        self.pipeline.get_by_name("coder").connect("new-sample", self.on_packet)
        self.packets = 0

    def on_packet(self, coder: Gst.Element) -> Gst.FlowReturn:
        sample, speech = coder.emit("pull-sample"), self.pipeline.get_by_name("speech")
        self.packets += 1
        if key := {50: (4, True), 60: (4, False), 75: (2, True), 85: (2, False)}.get(self.packets):
            self.press(*key)
        if self.packets == 150:
            # No stock element sends RFC 3389 noise. Its payload is a level, here -40 dBov.
            header = sample.get_buffer().extract_dup(0, 12)
            noise = Gst.Buffer.new_wrapped(bytes([0x80, COMFORT_NOISE, *header[2:], 40]))
            noise.pts = sample.get_buffer().pts
            speech.emit("push-buffer", noise)
        elif not 150 < self.packets < 200:
            speech.emit("push-sample", sample)
        return Gst.FlowReturn.OK

    def press(self, number: int, is_down: bool) -> None:
        fields = f"dtmf-event,type=1,number={number},volume=10,start={is_down}"
        request = Gst.Structure.new_from_string(fields)
        event = Gst.Event.new_custom(Gst.EventType.CUSTOM_UPSTREAM, request)
        self.pipeline.get_by_name("keypad").get_static_pad("src").send_event(event)


def caps_of(_rtpbin: Gst.Element, _session: int, number: int) -> Gst.Caps | None:
    if name := PAYLOAD_TYPES.get(number):
        caps = f"application/x-rtp,media=audio,clock-rate=8000,encoding-name={name}"
        return Gst.Caps.from_string(caps)
    return None


def print_key(_bus: Gst.Bus, message: Gst.Message) -> None:
    if message.has_name("dtmf-event"):
        print(f"key={message.get_structure().get_value('number')}")


def main() -> None:
    options = flags(__doc__).parse_args()
    receiver = Gst.parse_launch(f"""
        rtpbin name=rtpbin
        {UDP_IN} name=in caps=application/x-rtp ! rtpbin.recv_rtp_sink_0
        rtpbin. ! neteqsrc name=neteq attach=true ! {RECORDER}""")
    receiver.get_by_name("rtpbin").connect("request-pt-map", caps_of)
    receiver.get_bus().enable_sync_message_emission()
    receiver.get_bus().connect("sync-message::element", print_key)

    phone, loss = Phone().pipeline, Loss(PCMU)
    loss.inject(receiver.get_by_name("in").get_static_pad("src"))
    connect(phone.get_by_name("out"), receiver.get_by_name("in"))
    phone.set_state(Gst.State.PLAYING)
    listen(receiver, options, loss)
    for pipeline in phone, receiver:
        pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
