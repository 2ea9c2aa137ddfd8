//! Measures the motion prediction of the streams named as arguments, all taken together.
//! `scripts/bench/motion` runs it.

use std::{env, error::Error, fs};

use codec_core::lab::{Outcome, Share, Study};

fn main() -> Result<(), Box<dyn Error>> {
    let (mut comparisons, mut loss, mut stored) = (Share::default(), Outcome::default(), 0);
    for path in env::args().skip(1) {
        let study = Study::new(&fs::read(&path)?).map_err(|error| format!("{path}: {error}"))?;
        stored = stored.max(study.stored_bytes());
        comparisons += study.comparisons();
        let outcome = study.lose_each_reference();
        loss.parsed += outcome.parsed;
        loss.right += outcome.right;
    }
    println!(
        "{:7} kB {:8.2} {:8.1}% {:8.1}%",
        stored / 1000,
        comparisons.ratio(),
        100.0 * loss.parsed.ratio(),
        100.0 * loss.right.ratio()
    );
    Ok(())
}
