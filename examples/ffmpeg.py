#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""ffmpeg as the sender. It needs no host: udpsrc feeds neteqsrc."""

import subprocess

from hosting import RECORDER, Loss, flags, listen
from loopback import UDP_IN, Gst

# The payload type, ffmpeg's encoder and rate, and the format as SDP names it.
CODECS = {
    "opus": (97, "libopus", 48000, "opus/48000/2"),
    "pcmu": (0, "pcm_mulaw", 8000, "PCMU/8000"),
    "g722": (9, "g722", 16000, "G722/8000"),
    "l16": (11, "pcm_s16be", 44100, "L16/44100"),
}


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--codec", choices=CODECS, default="opus")
    options = parser.parse_args()
    payload_type, encoder, rate, rtpmap = CODECS[options.codec]
    pipeline = Gst.parse_launch(f"""
        {UDP_IN} name=in caps="application/x-rtp,media=audio,payload={payload_type}"
          ! neteqsrc name=neteq pt-map="map,{payload_type}={rtpmap}" ! {RECORDER}""")
    udpsrc, loss = pipeline.get_by_name("in"), Loss(payload_type)
    loss.inject(udpsrc.get_static_pad("src"))
    udpsrc.set_state(Gst.State.READY)

    tone = f"aevalsrc=0.5*sin(2*PI*500*t):sample_rate={rate}:nb_samples={rate // 50}"
    command = f"""ffmpeg -nostdin -loglevel error -re -f lavfi -i {tone} -c:a {encoder}
        -f rtp -payload_type {payload_type} -rtpflags skip_rtcp
        rtp://127.0.0.1:{udpsrc.props.port}?localaddr=127.0.0.1"""
    with subprocess.Popen(command.split(), stdout=subprocess.DEVNULL) as ffmpeg:
        try:
            listen(pipeline, options, loss)
        finally:
            ffmpeg.kill()
    pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
