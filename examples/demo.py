#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Send speech over loopback UDP through jitter and loss to neteqsrc, which asks for lost packets
with RTCP NACKs. Play the result if there is a sound device, and write it to a WAV file."""

import argparse
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from loopback import OPUS_CAPS, UDP_IN, UDP_OUT, Gst, connect, launch, run

SPEECH = (
    "This voice is crossing a bad network. Some packets come late, some come out of order, and "
    "some never come at all. The receiver asks for the lost ones again, and makes up what does "
    "not arrive in time. When the network gets rough, it waits a little longer. When things calm "
    "down, it catches up in the pauses, so that the delay stays as short as it can be."
)
ONE_WAY_MS = 20
SESSION = "rtpsession rtp-profile=avpf rtcp-fraction=100000"
RTX_MAP = 'payload-type-map="map,111=(uint)112"'


def has_sound_device() -> bool:
    monitor = Gst.DeviceMonitor()
    monitor.add_filter("Audio/Sink", None)
    found = monitor.start() and bool(monitor.get_devices())
    monitor.stop()
    return bool(found)


class Loss:
    """Drops packets that enter `element`, retransmissions too, and counts the originals dropped."""

    def __init__(self, element: Gst.Element, probability: float) -> None:
        self.probability = probability
        self.count = 0
        element.get_static_pad("sink").add_probe(Gst.PadProbeType.BUFFER, self.on_packet)

    def on_packet(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        if random.random() >= self.probability:
            return Gst.PadProbeReturn.OK
        self.count += info.get_buffer().extract_dup(1, 1)[0] & 0x7F == 111
        return Gst.PadProbeReturn.DROP


def make_sender(jitter_ms: int) -> Gst.Pipeline:
    return launch(f"""
        {SESSION} name=session
        filesrc name=file ! wavparse ! audioconvert ! audioresample ! audio/x-raw,channels=1
          ! opusenc bitrate=32000 ! rtpopuspay pt=111 ! clocksync name=pace ! rtprtxsend {RTX_MAP}
          ! session.send_rtp_sink
        session.send_rtp_src
          ! netsim name=network delay-probability=1
              min-delay={ONE_WAY_MS} max-delay={ONE_WAY_MS + jitter_ms}
          ! {UDP_OUT} name=rtp
        {UDP_IN} name=rtcp caps=application/x-rtcp ! session.recv_rtcp_sink""")


def make_receiver(audible: bool) -> Gst.Pipeline:
    speaker = "split. ! queue ! audioconvert ! audioresample ! autoaudiosink" if audible else ""
    return launch(f"""
        {SESSION} name=session
        {UDP_IN} name=rtp caps="{OPUS_CAPS}" ! session.recv_rtp_sink
        session.recv_rtp_src ! rtprtxreceive {RTX_MAP}
          ! neteqsrc name=neteq do-retransmission=true ! audio/x-raw,format=S16LE ! tee name=split
        split. ! queue ! wavenc ! filesink name=file async=false
        {speaker}
        session.send_rtcp_src
          ! netsim delay-probability=1 min-delay={ONE_WAY_MS} max-delay={ONE_WAY_MS}
          ! {UDP_OUT} name=rtcp""")


def describe(stats: Gst.Structure, lost: int) -> str:
    get = stats.get_value
    concealed = get("concealed-samples") / max(get("total-samples-received"), 1)
    return (
        f"{get('total-samples-duration'):4.0f} s   delay {get('current-delay'):3} ms "
        f"(target {get('target-delay'):3})   lost {lost:3}   NACKs {get('nack-count'):3}   "
        f"recovered {get('recovered-by-retransmission'):3}   concealed {concealed:.1%}"
    )


def call(speech: Path, output: Path, loss: float, jitter_ms: int, audible: bool) -> None:
    sender, receiver = make_sender(jitter_ms), make_receiver(audible)
    losses = Loss(sender.get_by_name("network"), loss)
    sender.get_by_name("file").props.location = str(speech)
    receiver.get_by_name("file").props.location = str(output)
    connect(sender.get_by_name("rtp"), receiver.get_by_name("rtp"))
    connect(receiver.get_by_name("rtcp"), sender.get_by_name("rtcp"))
    neteq = receiver.get_by_name("neteq")

    run(receiver, 0.1)
    try:
        while run(sender, 1) and run(receiver, 0.01):
            print(describe(neteq.props.stats, losses.count), flush=True)
        run(receiver, (ONE_WAY_MS + jitter_ms) / 1000)
    except KeyboardInterrupt:
        pass
    receiver.send_event(Gst.Event.new_eos())
    run(receiver, 5)
    print(f"{describe(neteq.props.stats, losses.count)}\nWrote {output}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wav", nargs="?", type=Path, help="what to send (default: espeak-ng)")
    parser.add_argument("--output", type=Path, default=Path("demo.wav"))
    parser.add_argument("--loss", type=int, default=10, metavar="PERCENT")
    parser.add_argument("--jitter", type=int, default=30, metavar="MS")
    parser.add_argument("--mute", action="store_true", help="only write the file")
    args = parser.parse_args()
    if not (0 <= args.loss < 100 and 0 <= args.jitter <= 1000):
        parser.error("--loss takes 0 to 99, and --jitter 0 to 1000")
    if args.wav and not args.wav.is_file():
        sys.exit(f"{args.wav}: no such file")
    if args.wav and args.wav.resolve() == args.output.resolve():
        sys.exit(f"{args.wav} would be overwritten: copy it, or choose another --output")

    audible = not args.mute and has_sound_device()
    print(f"{args.loss}% loss, {args.jitter} ms of jitter, a round trip of {2 * ONE_WAY_MS} ms")
    if not audible and not args.mute:
        print("There is no sound device: only writing the file")
    with tempfile.NamedTemporaryFile(suffix=".wav") as spoken:
        if not args.wav:
            subprocess.run(["espeak-ng", "-w", spoken.name, SPEECH], check=True)
        call(args.wav or Path(spoken.name), args.output, args.loss / 100, args.jitter, audible)


if __name__ == "__main__":
    main()
