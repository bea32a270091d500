#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""webrtcbin as the host: headless Chromium sends its fake microphone, and answers the NACKs of
neteqsrc."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from hosting import RECORDER, Loss, flags, listen
from loopback import Gst
from peer import Peer

OPUS = 111
CHROMIUM_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
    --disable-background-networking --disable-component-update --no-proxy-server
    --use-fake-ui-for-media-stream --use-fake-device-for-media-stream
    --allow-loopback-in-peer-connection""".split()


def serve(peer: Peer) -> str:
    """Serves the page and answers its offer. Returns the URL."""

    class Signalling(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.reply(Path(__file__).with_suffix(".html").read_text())

        def do_POST(self) -> None:
            peer.accept("offer", self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.reply(peer.describe("answer"))

        def reply(self, text: str) -> None:
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write(text.encode())

    server = ThreadingHTTPServer(("127.0.0.1", 0), Signalling)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/"


def chromium_command(profile: str) -> list[str]:
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not program:
        raise SystemExit("chromium was not found: install it, or set CHROMIUM to its path")
    loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    return [program, *CHROMIUM_FLAGS, loopback_only, *as_root, f"--user-data-dir={profile}"]


@contextlib.contextmanager
def chromium(url: str, microphone: Path | None) -> Iterator[None]:
    sound = [f"--use-file-for-fake-audio-capture={microphone.resolve()}"] if microphone else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [*chromium_command(profile), *sound, url]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
            try:
                yield
            finally:
                browser.terminate()


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--microphone", type=Path, metavar="WAV", help="instead of its beeps")
    options = parser.parse_args()
    pipeline = Gst.parse_launch(f"""
        webrtcbin name=webrtc bundle-policy=max-bundle
          ! neteqsrc name=neteq attach=true do-retransmission=true ! {RECORDER}""")

    peer, loss = Peer(pipeline.get_by_name("webrtc")), Loss(OPUS)
    peer.inject(loss)
    peer.webrtcbin.set_state(Gst.State.READY)
    with chromium(serve(peer), options.microphone):
        listen(pipeline, options, loss)
    pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
