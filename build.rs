// SPDX-License-Identifier: MPL-2.0

fn main() {
    // Otherwise a change to any file, a page of the manual too, rebuilds everything.
    println!("cargo::rerun-if-changed=src");
    gst_plugin_version_helper::info();
}
