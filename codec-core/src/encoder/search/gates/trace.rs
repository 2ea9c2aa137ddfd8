//! Records what steps really save and how long they take, as training data for
//! `scripts/dev/fit-gates`.
//!
//! A random share of all steps is taken whatever its gate says. Each is appended to the file named
//! by `REELMILL_GATE_TRACE` as 32-bit floats: the gate, its gain, its microseconds, and the
//! features.

use std::{fs::File, io::Write, time::Instant};

use super::{features::Features, gate::Gate};

/// One step in this many is recorded.
const SAMPLING: u32 = 5;
/// The share of its gain that a step keeps if its node is split after all.
const SHARE_IF_SPLIT: f32 = 0.25;

struct Record {
    gate: Gate,
    gain: f32,
    microseconds: f32,
    features: Features,
}

pub struct Trace {
    rng: fastrand::Rng,
    records: Vec<Record>,
    /// Steps within a recorded one obey their gates, so that its time and gain are those of a
    /// normal encode.
    is_recording: bool,
}

/// A step that is being recorded.
pub struct Recording(Features, Instant);

impl Trace {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: fastrand::Rng::with_seed(seed),
            records: Vec::new(),
            is_recording: false,
        }
    }

    pub fn start(&mut self, features: &Features) -> Option<Recording> {
        let chosen = !self.is_recording && self.rng.u32(..SAMPLING) == 0;
        self.is_recording |= chosen;
        chosen.then(|| Recording(*features, Instant::now()))
    }

    pub fn record(&mut self, Recording(features, start): Recording, gate: Gate, gain: f32) {
        self.is_recording = false;
        self.records.push(Record {
            gate,
            gain,
            microseconds: start.elapsed().as_secs_f32() * 1e6,
            features,
        });
    }

    pub fn position(&self) -> usize {
        self.records.len()
    }

    /// Corrects the gains of the steps that tried a node whole, once the cost of its split is
    /// known.
    pub fn discount(&mut self, steps: std::ops::Range<usize>, whole: f32, split: f32) {
        for record in self.records[steps]
            .iter_mut()
            .filter(|record| split < whole || record.gate == Gate::KeyframeWhole)
        {
            record.gain = if record.gate == Gate::KeyframeWhole {
                (split - whole).clamp(0.0, 0.1 * whole)
            } else {
                record.gain * SHARE_IF_SPLIT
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
            .chain(record.features.0)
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
