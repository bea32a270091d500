# SPDX-License-Identifier: MPL-2.0
"""The Makefile's ways to install, into folders of the test's own, from the `dev` build."""

import array
import os
import tempfile
import unittest
from pathlib import Path

from system.commands import TOP, output_of
from system.examples.support import numbers


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


class Install(unittest.TestCase):
    def setUp(self):
        self.home = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="new user ")))

    def make(self, *arguments, **variables):
        # Rust stays where it is, and nothing else may point outside the new home.
        rust = {"CARGO_HOME": Path.home() / ".cargo", "RUSTUP_HOME": Path.home() / ".rustup"}
        elsewhere = ("SUDO_USER", "PREFIX", "DESTDIR", "BINDIR", "PLUGINDIR", "DOCDIR")
        elsewhere += ("XDG_", "MAKEFLAGS")
        kept = {name: value for name, value in os.environ.items() if not name.startswith(elsewhere)}
        environment = rust | kept | {"HOME": self.home} | variables
        return output_of("make", "-C", TOP, "PROFILE=dev", *arguments, env=environment)

    def as_new_user(self, command):
        environment = {"HOME": str(self.home), "PATH": f"{self.home}/.local/bin:/usr/bin:/bin"}
        return output_of(*command.split(), env=environment, cwd=self.home)

    def test_a_user_needs_no_variable_and_uninstall_leaves_nothing(self):
        self.assertNotIn("GST_PLUGIN_PATH", self.make("install"))
        self.assertIn(str(self.home), self.as_new_user("gst-inspect-1.0 neteqsrc"))
        self.assertIn("--sdp", self.as_new_user("neteq-replay --help"))

        # The system's libopus encodes, and ours decodes, in one process.
        self.as_new_user(
            "gst-launch-1.0 audiotestsrc is-live=true num-buffers=50 ! opusenc ! rtpopuspay "
            "! neteqsrc min-delay=200 ! audio/x-raw,format=S16LE ! filesink location=tone.raw"
        )
        samples = array.array("h", (self.home / "tone.raw").read_bytes())
        self.assertGreater(sum(sample > 20000 for sample in samples), 5000)

        self.make("uninstall")
        self.assertEqual(files_under(self.home / ".local"), [])

    def test_the_bundled_libopus_stays_inside_the_plugin(self):
        self.make("install", f"DESTDIR={self.home}", "PREFIX=/opt/x")
        [plugin] = self.home.glob("opt/x/lib*/**/gstreamer-1.0/libgstneteq.so")
        symbols = output_of("nm", "--dynamic", plugin)
        self.assertIn("gst_plugin_neteq_get_desc", symbols)
        self.assertNotIn("opus", symbols + output_of("readelf", "--dynamic", plugin))

    def test_the_systems_libopus_needs_no_cmake_and_plays_through_loss(self):
        self.make("install", "OPUS=system", CMAKE="false")
        [plugin] = self.home.glob(".local/**/libgstneteq.so")
        self.assertIn("libopus.so.0", output_of("readelf", "--dynamic", plugin))
        self.assertNotIn("osce", output_of("nm", plugin))
        [notices] = self.home.glob(".local/**/copyright")
        self.assertNotIn("Xiph.Org", notices.read_text())

        printed = self.as_new_user(
            "gst-launch-1.0 -m audiotestsrc is-live=true num-buffers=200 wave=saw freq=150 "
            "! opusenc audio-type=voice bitrate=24000 inband-fec=true packet-loss-percentage=30 "
            "! rtpopuspay ! identity drop-probability=0.2 "
            "! neteqsrc min-delay=200 stats-interval=500 "
            "! audio/x-raw,format=S16LE ! filesink location=tone.raw"
        )
        stats = numbers([line for line in printed.splitlines() if "neteq-stats" in line][-1])
        self.assertGreater(stats["recovered-by-fec"], 0)
        self.assertEqual(stats["packets-invalid"], 0)
        samples = array.array("h", (self.home / "tone.raw").read_bytes())
        # The encoder's high-pass filter for voice leaves peaks of about 13,000.
        peaks = [max(samples[at : at + 9600]) for at in range(19200, 4 * 48000, 9600)]
        self.assertGreater(min(peaks), 5000)

    def test_a_packager_gets_the_binaries_and_their_notices_under_destdir(self):
        places = (f"DESTDIR={self.home}", "PREFIX=/usr")
        self.make("install", *places)
        plugins = output_of("pkg-config", "--variable=pluginsdir", "gstreamer-1.0").strip("/\n")
        expected = ["usr/bin/neteq-replay", f"{plugins}/libgstneteq.so"]
        notices = "usr/share/doc/gst-plugin-neteq/copyright"
        self.assertEqual(files_under(self.home), [*expected, notices])
        for holder in ("Mozilla Public License", "Xiph.Org", "gstreamer v0."):
            self.assertIn(holder, (self.home / notices).read_text())
        self.make("uninstall", *places)
        self.assertEqual(files_under(self.home), [])

    @unittest.skipUnless(Path("/usr/bin/dpkg-deb").exists(), "not a Debian system")
    def test_the_debian_package_names_its_needs_and_its_plugin_loads(self):
        self.make("deb", f"DEBDIR={self.home}")
        [package] = self.home.glob("gstreamer1.0-neteq_*.deb")
        depends = output_of("dpkg-deb", "--field", package, "Depends")
        self.assertIn("libgstreamer-plugins-base1.0-0", depends)
        self.assertNotIn("opus", depends)

        output_of("dpkg-deb", "--extract", package, self.home)
        [plugin] = self.home.glob("usr/lib/**/libgstneteq.so")
        inspected = self.as_new_user(f"gst-inspect-1.0 {plugin.relative_to(self.home)}")
        self.assertIn("neteqsrc", inspected)
        notices = self.home / "usr/share/doc/gstreamer1.0-neteq/copyright"
        self.assertIn("Xiph.Org", notices.read_text())
