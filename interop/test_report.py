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


def capture(seconds):
    """PCMU as an rtpdump file. The packets from 2 s to 2.2 s are lost."""
    file = b"#!rtpplay1.0 192.0.2.2/5004\n" + bytes(16)
    for number in [*range(100), *range(110, 50 * seconds)]:
        packet = struct.pack(">BBHII", 0x80, 0, number, 160 * number, 7) + b"\x20\xa0" * 80
        file += struct.pack(">HHI", 8 + len(packet), len(packet), 20 * number) + packet
    return file


class Report(unittest.TestCase):
    def read(self, seconds, *flags):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            call, page = Path(folder, NAME), Path(folder, "call.html")
            call.write_bytes(capture(seconds))
            subprocess.run(
                ["neteq-replay", call, "--report", page, *flags], check=True, capture_output=True
            )
            page.write_text(page.read_text() + READER)
            command = [*chromium_command(f"{folder}/profile"), "--dump-dom", page.as_uri()]
            shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        return json.loads(unquote(re.search("<pre>(.*)</pre>", shown)[1]))

    def test_a_long_call_without_audio_is_labelled_in_minutes(self):
        seen = self.read(600, "--report-audio", "false")
        self.assertRegex(seen["middle"], r"^5 min 1\d\.\d\d s: ")
        self.assertRegex(seen["zoomedStart"], r"^7 min (29|30)\.\d\d s: ")
        self.assertEqual(seen["audio"], "")

    def test_the_page_draws_zooms_and_seeks_in_chromium(self):
        seen = self.read(4)
        self.assertEqual((seen["title"], seen["images"]), (NAME, 0))
        self.assertGreater(seen["lossPixels"], 0)
        self.assertRegex(seen["middle"], r"^2\.\d+ s: .*concealed for 10 ms")
        self.assertRegex(seen["zoomedStart"], r"^3\.0\d s: ")
        self.assertAlmostEqual(seen["playsFrom"], 3, delta=0.1)
        self.assertEqual(seen["audio"], "data:audio/wav;base64,UklG")
