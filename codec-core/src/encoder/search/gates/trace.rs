//! Records what steps really gain and take, for `scripts/dev/fit-gates`.
//!
//! A random share of all steps is taken whatever its gate says, and appended to the file named by
//! `REELMILL_GATE_TRACE` as 32-bit floats: the gate, its gain, its microseconds, and the clues.

use std::{fs::File, io::Write, time::Instant};

use super::{Evidence, Gate};

/// One step in this many is recorded.
const SAMPLING: u32 = 5;
/// The share of its gain that a step keeps if its node is split after all.
const MOOT_SHARE: f32 = 0.25;

struct Record {
    gate: Gate,
    gain: f32,
    microseconds: f32,
    evidence: Evidence,
}

pub struct Trace {
    rng: fastrand::Rng,
    records: Vec<Record>,
    /// Steps within a recorded one obey their gates, so that it takes and gains what it would in earnest.
    recording: bool,
}

/// A step that is being recorded.
pub struct Probe(Evidence, Instant);

impl Trace {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: fastrand::Rng::with_seed(seed),
            records: Vec::new(),
            recording: false,
        }
    }

    pub fn probe(&mut self, evidence: &Evidence) -> Option<Probe> {
        let chosen = !self.recording && self.rng.u32(..SAMPLING) == 0;
        self.recording |= chosen;
        chosen.then(|| Probe(*evidence, Instant::now()))
    }

    pub fn record(&mut self, Probe(evidence, start): Probe, gate: Gate, gain: f32) {
        self.recording = false;
        self.records.push(Record {
            gate,
            gain,
            microseconds: start.elapsed().as_secs_f32() * 1e6,
            evidence,
        });
    }

    pub fn position(&self) -> usize {
        self.records.len()
    }

    /// Revalues the steps that tried a node whole, once its quarters have been tried too.
    pub fn discount(&mut self, steps: std::ops::Range<usize>, whole: f32, split: f32) {
        for record in self.records[steps]
            .iter_mut()
            .filter(|record| split < whole || record.gate == Gate::KeyWhole)
        {
            record.gain = if record.gate == Gate::KeyWhole {
                (split - whole).clamp(0.0, 0.1 * whole)
            } else {
                record.gain * MOOT_SHARE
            };
        }
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        let Some(path) = std::env::var_os("REELMILL_GATE_TRACE") else {
            return;
        };
        let numbers = |record: &Record| {
            [
                f32::from(record.gate as u8),
                record.gain,
                record.microseconds,
            ]
            .into_iter()
            .chain(record.evidence.0)
        };
        let bytes: Vec<u8> = self
            .records
            .iter()
            .flat_map(numbers)
            .flat_map(f32::to_le_bytes)
            .collect();
        let written = File::options()
            .create(true)
            .append(true)
            .open(path)
            .and_then(|mut file| file.write_all(&bytes));
        if let Err(error) = written {
            eprintln!("cannot write the gate trace: {error}");
        }
    }
}
