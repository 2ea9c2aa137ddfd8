//! Refuses an FFmpeg that is too old, and tells `ffi` which one it is built against, where the C
//! structures differ.

/// Whether `ffmpeg-sys-next` has found this release, such as `5_1`, or a later one.
fn has_ffmpeg(release: &str) -> bool {
    std::env::var(format!("DEP_FFMPEG_FFMPEG_{release}")).is_ok_and(|found| found == "true")
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(ffmpeg_6_1)");
    if !has_ffmpeg("5_1") {
        println!(
            "cargo::error=Reelmill needs FFmpeg 5.1 or later, as in Debian 12 or Ubuntu 24.04, \
             but the FFmpeg libraries found here are older."
        );
    }
    if has_ffmpeg("6_1") {
        println!("cargo::rustc-cfg=ffmpeg_6_1");
    }
}
