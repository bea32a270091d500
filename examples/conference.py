#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Mix several callers, who join, fall silent and leave while the mix plays, into a WAV file."""

import argparse
from pathlib import Path

from loopback import OPUS_CAPS, UDP_IN, UDP_OUT, Gst, connect, launch, run


class Caller:
    """A remote sender of a tone, and the branch of the conference that receives it."""

    def __init__(self, conference: Gst.Pipeline, frequency: int) -> None:
        self.conference = conference
        self.sender = launch(f"""
            audiotestsrc is-live=true freq={frequency} volume=0.2 ! opusenc ! rtpopuspay pt=111
              ! netsim delay-probability=1 min-delay=0 max-delay=30 ! {UDP_OUT} name=out""")
        self.branch = Gst.parse_bin_from_description(
            f"""{UDP_IN} name=in caps="{OPUS_CAPS}"
                  ! neteqsrc delay-policy=stable start-delay=80 output-buffer-duration=20""",
            True,
        )
        conference.add(self.branch)
        self.mixer_pad = conference.get_by_name("mixer").request_pad_simple("sink_%u")
        self.branch.get_static_pad("src").link(self.mixer_pad)
        connect(self.sender.get_by_name("out"), self.branch.get_by_name("in"))
        self.branch.sync_state_with_parent()
        self.sender.set_state(Gst.State.PLAYING)

    def stop_sending(self) -> None:
        self.sender.set_state(Gst.State.NULL)

    def leave(self) -> None:
        self.stop_sending()
        self.branch.set_state(Gst.State.NULL)
        self.conference.get_by_name("mixer").release_request_pad(self.mixer_pad)
        self.conference.remove(self.branch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("conference.wav"))
    output = parser.parse_args().output

    # The silent source keeps the mixer live, and running, while nobody is in the call. The mixer
    # waits for a late branch as long as its `latency`, and then goes on without it.
    conference = launch("""
        audiotestsrc is-live=true wave=silence ! audiomixer name=mixer latency=200000000
          ! audio/x-raw,format=S16LE,rate=48000,channels=1 ! wavenc ! filesink name=file""")
    conference.get_by_name("file").props.location = str(output)

    def announce(news: str) -> None:
        print(news, flush=True)
        run(conference, 2)

    first = Caller(conference, 300)
    announce("300 Hz joins")
    second, third = Caller(conference, 700), Caller(conference, 1100)
    announce("700 Hz and 1100 Hz join")
    second.stop_sending()
    announce("700 Hz falls silent")
    second.leave()
    third.leave()
    announce("700 Hz and 1100 Hz leave")

    conference.send_event(Gst.Event.new_eos())
    run(conference, 5)
    first.stop_sending()
    conference.set_state(Gst.State.NULL)
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
