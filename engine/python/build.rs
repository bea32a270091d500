// SPDX-License-Identifier: MPL-2.0

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // See ../src/codec/libopus/enhancer.rs.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg=-Wl,--wrap=osce_enhance_frame");
    }
}
