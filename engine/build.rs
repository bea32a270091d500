// SPDX-License-Identifier: MPL-2.0

//! Says which libopus the crate has: none, the bundled one or the system's.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(has_opus, bundled_opus, opus_has_dred_api, system_opus)");
    #[cfg(feature = "system-opus")]
    use_system_opus();
    #[cfg(all(feature = "opus", not(feature = "system-opus")))]
    use_bundled_opus();
}

#[cfg(feature = "system-opus")]
fn use_system_opus() {
    println!("cargo::rustc-cfg=has_opus");
    // Documentation and `cargo check` link nothing.
    println!("cargo::rerun-if-env-changed=DOCS_RS");
    if std::env::var_os("DOCS_RS").is_some() {
        return;
    }
    let library = pkg_config::Config::new()
        .atleast_version("1.3.1")
        .probe("opus")
        .unwrap_or_else(|error| panic!("system-opus needs libopus and its headers: {error}"));
    let numbers = library.version.split(|c: char| !c.is_ascii_digit());
    let version: Vec<u32> = numbers.map_while(|number| number.parse().ok()).collect();
    if version >= vec![1, 5] {
        println!("cargo::rustc-cfg=opus_has_dred_api");
    }
}

#[cfg(all(feature = "opus", not(feature = "system-opus")))]
fn use_bundled_opus() {
    assert!(
        std::env::var_os("CARGO_CFG_SYSTEM_OPUS").is_none(),
        "--cfg system_opus needs the feature system-opus"
    );
    println!("cargo::rustc-cfg=has_opus");
    println!("cargo::rustc-cfg=bundled_opus");
    println!("cargo::rustc-cfg=opus_has_dred_api");
    // For this package's own tests and benchmarks: see src/codec/libopus/enhancer.rs.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg=-Wl,--wrap=osce_enhance_frame");
    }
}
