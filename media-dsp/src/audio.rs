//! Mixes, limits and interleaves audio, which is held as a plane of floats for each channel.

/// The highest level of a downmix. It leaves 1 dB for the overshoot of a lossy codec.
const CEILING: f64 = 0.89;
/// The time constant with which the limiter lets go after a peak, in seconds. A shorter one
/// distorts the bass, and a longer one audibly ducks what follows.
const RELEASE: f64 = 0.2;

/// Adds `samples`, multiplied by `gain`, to `mixed`.
pub fn mix(samples: &[f32], gain: f32, mixed: &mut [f32]) {
    for (mixed, sample) in mixed.iter_mut().zip(samples) {
        *mixed += gain * sample;
    }
}

/// Adds `count` samples of silence to each plane.
pub fn append_silence(planes: &mut [Vec<f32>], count: usize) {
    for plane in planes {
        plane.resize(plane.len() + count, 0.0);
    }
}

/// The first sample of each plane, then the second of each, and so on.
pub fn interleaved(planes: &[&[f32]]) -> Vec<f32> {
    let count = planes.first().map_or(0, |plane| plane.len());
    (0..count)
        .flat_map(|at| planes.iter().map(move |plane| plane[at]))
        .collect()
}

/// Turns all channels down wherever a sum would clip. Scaling the whole mix for the worst case
/// instead would make the dialogue of a 5.1 film 9 dB quieter.
pub struct Limiter {
    gain: f64,
    /// The share of the way back to full gain that each sample takes.
    recovery: f64,
}

impl Limiter {
    /// A limiter at full gain.
    pub fn new(sample_rate: i32) -> Self {
        Self {
            gain: 1.0,
            recovery: 1.0 / (RELEASE * f64::from(sample_rate)),
        }
    }

    /// Limits the samples from `start` on.
    pub fn limit(&mut self, planes: &mut [Vec<f32>], start: usize) {
        for at in start..planes[0].len() {
            let peak = (planes.iter()).fold(0.0_f32, |peak, plane| peak.max(plane[at].abs()));
            let recovered = self.gain + (1.0 - self.gain) * self.recovery;
            self.gain = recovered.min(CEILING / f64::from(peak));
            for plane in planes.iter_mut() {
                plane[at] *= self.gain as f32;
            }
        }
    }
}
