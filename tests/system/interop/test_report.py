# SPDX-License-Identifier: MPL-2.0

import json
import re
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path
from urllib.parse import unquote

from browser import chromium_command

NAME = "<img src=x>&amp;.rtp"

# Runs after the page's own script, uses the page as a reader would, and leaves what it saw.
READER = """<script type="module">
const canvas = document.querySelector("canvas"), audio = document.querySelector("audio");
const at = (type, share) => canvas.dispatchEvent(new PointerEvent(type, {
  pointerId: 1, clientX: canvas.offsetLeft + 84 + share * (canvas.clientWidth - 100) }));
const readAt = (share) => (at("pointermove", share), readout.textContent);
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
const seen = {
  title: document.querySelector("h1").textContent,
  images: document.images.length,
  lossPixels: new Uint32Array(data.buffer).filter((pixel) => pixel === 0xff2e22cf).length,
  middle: readAt(0.52),
};
at("pointerdown", 0.75), at("pointermove", 1), at("pointerup", 1);
seen.zoomedStart = readAt(0);
at("pointerdown", 0), at("pointerup", 0);
seen.playsFrom = audio.currentTime;
seen.audio = audio.src.slice(0, 26);
document.body.innerHTML = `<pre>${encodeURIComponent(JSON.stringify(seen))}</pre>`;
</script>"""


CALL_READER = """<script type="module">
const canvases = [...document.querySelectorAll("canvas")];
const at = (canvas, type, share) => canvas.dispatchEvent(new PointerEvent(type, {
  pointerId: 1, clientX: canvas.offsetLeft + 84 + share * (canvas.clientWidth - 100) }));
const readAt = (share) => canvases.map((it) => (at(it, "pointermove", share), readout.textContent));
const seen = { middle: readAt(0.52) };
const [, right] = canvases;
at(right, "pointerdown", 0.75), at(right, "pointermove", 1), at(right, "pointerup", 1);
seen.zoomedStart = readAt(0);
document.body.innerHTML = `<pre>${encodeURIComponent(JSON.stringify(seen))}</pre>`;
</script>"""


def packet(number):
    return struct.pack(">BBHII", 0x80, 0, number, 160 * number, 7) + b"\x20\xa0" * 80


def both_directions():
    """Four seconds as a pcap of raw IP. The answer starts later, and loses what `capture` does."""
    file = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    for number in range(200):
        is_answered = number >= 50 and number not in range(100, 110)
        for source, destination in [(1, 2), (2, 1)][: 1 + is_answered]:
            ip = struct.pack(">HHIBBHII", 0x4500, 200, 0, 64, 17, 0, source, destination)
            udp = struct.pack(">HHHH", 5004, 5004, 180, 0)
            time = struct.pack("<IIII", *divmod(20_000 * number, 1_000_000), 200, 200)
            file += time + ip + udp + packet(number)
    return file


def capture(seconds):
    """PCMU as an rtpdump file. The packets from 2 s to 2.2 s are lost."""
    file = b"#!rtpplay1.0 192.0.2.2/5004\n" + bytes(16)
    for number in [*range(100), *range(110, 50 * seconds)]:
        file += struct.pack(">HHI", 180, 172, 20 * number) + packet(number)
    return file


class Report(unittest.TestCase):
    def read(self, content, *flags, reader=READER):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            call, page = Path(folder, NAME), Path(folder, "call.html")
            call.write_bytes(content)
            subprocess.run(
                ["neteq-replay", call, "--report", page, *flags], check=True, capture_output=True
            )
            page.write_text(page.read_text() + reader)
            command = [*chromium_command(f"{folder}/profile"), "--dump-dom", page.as_uri()]
            shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        return json.loads(unquote(re.search("<pre>(.*)</pre>", shown)[1]))

    def test_a_long_call_without_audio_is_labelled_in_minutes(self):
        seen = self.read(capture(600), "--report-audio", "false")
        self.assertRegex(seen["middle"], r"^5 min 1\d\.\d\d s: ")
        self.assertRegex(seen["zoomedStart"], r"^7 min (29|30)\.\d\d s: ")
        self.assertEqual(seen["audio"], "")

    def test_the_page_draws_zooms_and_seeks_in_chromium(self):
        seen = self.read(capture(4))
        self.assertEqual((seen["title"], seen["images"]), (NAME, 0))
        self.assertGreater(seen["lossPixels"], 0)
        self.assertRegex(seen["middle"], r"^2\.\d+ s: .*concealed for 10 ms")
        self.assertRegex(seen["zoomedStart"], r"^3\.0\d s: ")
        self.assertAlmostEqual(seen["playsFrom"], 3, delta=0.1)
        self.assertEqual(seen["audio"], "data:audio/wav;base64,UklG")

    def test_a_calls_two_charts_share_their_time_and_zoom(self):
        seen = self.read(both_directions(), "--call", reader=CALL_READER)
        left, right = seen["middle"]
        self.assertEqual(left.split(":")[0], right.split(":")[0])
        self.assertEqual(["concealed" in it for it in (left, right)], [False, True])
        for text in seen["zoomedStart"]:
            self.assertRegex(text, r"^3\.0\d s: ")
