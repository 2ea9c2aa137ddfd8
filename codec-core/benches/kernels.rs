//! Checks and times every kernel against its scalar twin:
//! `cargo bench -p codec-core --features kernel-harness`.

use codec_core::{Cpu, harness};

fn main() {
    harness::check(100);
    println!(
        "{:<40}{:>12}{:>12}{:>9}",
        "nanoseconds a call",
        "scalar",
        Cpu::detect().to_string(),
        "ratio"
    );
    for (name, [scalar, best]) in harness::time() {
        println!(
            "{name:<40}{scalar:>12.1}{best:>12.1}{:>8.1}x",
            scalar / best
        );
    }
}
