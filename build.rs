// SPDX-License-Identifier: MPL-2.0

fn main() {
    // Otherwise a change to any file, a page of the manual too, rebuilds everything.
    println!("cargo::rerun-if-changed=src");
    // See engine/src/codec/libopus/enhancer.rs.
    let is_linux = std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux");
    if is_linux && !cfg!(feature = "system-opus") {
        println!("cargo::rustc-link-arg=-Wl,--wrap=osce_enhance_frame");
    }
    gst_plugin_version_helper::info();
}
