//! Checks every kernel against its scalar version, and times it at each level that this processor
//! has: `cargo bench -p codec-core --features kernel-harness`. Given a number of rounds, it only
//! checks.

use codec_core::harness;

fn main() {
    let rounds = std::env::args().nth(1).and_then(|text| text.parse().ok());
    harness::check(rounds.unwrap_or(100));
    let levels = harness::levels();
    if rounds.is_some() {
        return println!("The kernels agree: {}", levels.join(", "));
    }
    print!("{:<40}", "nanoseconds a call");
    levels.iter().for_each(|level| print!("{level:>12}"));
    println!("{:>9}", "ratio");
    for (name, times) in harness::time() {
        print!("{name:<40}");
        times.iter().for_each(|time| print!("{time:>12.1}"));
        println!("{:>8.1}x", times[0] / times[times.len() - 1]);
    }
}
