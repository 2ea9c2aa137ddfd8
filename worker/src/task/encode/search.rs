//! Rate control for x264 and SVT-AV1: encodes a chunk again until it has its size and obeys the VBV.
//!
//! Neither encoder can be told to leave the buffer as full as the next chunk needs it, and through
//! FFmpeg SVT-AV1 has no second pass. So each trial is a CRF encode, and the secant method on the
//! logarithm of the size gives the next CRF. A trial that overdraws the buffer is repeated with a
//! smaller VBV for x264, or a higher CRF for SVT-AV1. This file only decides, and does no I/O.

use codec_core::control::{Curve, Forecast};
use media::SystemCodec;
use protocol::Settings;

use crate::task::vbv::Excess;

/// The fraction by which a chunk may miss its size. The misses of a job's chunks mostly cancel.
const SIZE_TOLERANCE: f64 = 0.02;
/// The limit on encodes of one rendition.
const MAX_TRIALS: usize = 7;
/// By how much the CRF must rise to halve the size: the usual value, and the least and most that
/// two trials may suggest.
const CRF_PER_HALVING: f32 = 6.0;
const CRF_PER_HALVING_LIMITS: (f32, f32) = (2.0, 24.0);
/// A smaller change of the CRF is not worth a trial.
const LEAST_CRF_STEP: f32 = 0.05;
/// After an overdraft, the next trial aims this much lower than would just fit.
const SAFETY: f64 = 1.03;
/// SVT-AV1's lowest CRF that obeys a cap is narrowed down to a range this wide.
const BRACKET_WIDTH: f32 = 3.0;
const LEAST_CRF: f32 = 1.0;
const MOST_CRF: f32 = *Settings::CRF.end();

/// The settings of one encode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Trial {
    pub(super) crf: f32,
    /// The share of the job's VBV that x264 is given.
    pub(super) vbv_share: f64,
}

/// What came of a trial.
pub(super) struct Attempt<T> {
    pub(super) bits: f64,
    /// Set if it overdraws the buffer.
    pub(super) excess: Option<Excess>,
    pub(super) output: T,
}

/// The best attempt of a search.
pub(super) struct Outcome<T> {
    pub(super) output: T,
    pub(super) has_missed_size: bool,
    /// The bits that the buffer lacks, if even the highest CRF overdraws it.
    pub(super) shortfall: f64,
}

pub(super) struct Search<T> {
    codec: SystemCodec,
    /// The size to meet, if there is one.
    bits: Option<f64>,
    next: Option<Trial>,
    /// The earlier trials, and their sizes in bits.
    history: Vec<(Trial, f64)>,
    overdrafts: u32,
    /// Below this CRF, SVT-AV1 is taken to overdraw the buffer.
    least_crf: f32,
    /// The CRFs of the latest trial that overdrew the buffer, and of the latest that did not.
    bracket: (Option<f32>, Option<f32>),
    best: Option<Attempt<T>>,
}

impl<T> Search<T> {
    /// Keeps to `crf`, unless the VBV forbids it.
    pub(super) fn at(codec: SystemCodec, crf: f32) -> Self {
        Self::new(codec, codec.nearest_native_crf(crf), None)
    }

    /// Looks for the CRF that gives `bits`. It starts from the one that our own encoder would need.
    pub(super) fn for_size(codec: SystemCodec, bits: f64, forecast: &[Forecast]) -> Self {
        let curve = Curve::sum(forecast.iter().map(|group| &group.bits));
        let whole_crfs = (LEAST_CRF as u8..MOST_CRF as u8).map(f32::from);
        let crf = whole_crfs.into_iter().find(|&crf| curve.at(crf) <= bits);
        Self::new(codec, crf.unwrap_or(MOST_CRF), Some(bits.max(1.0)))
    }

    fn new(codec: SystemCodec, crf: f32, bits: Option<f64>) -> Self {
        Self {
            codec,
            bits,
            next: Some(Trial {
                crf,
                vbv_share: 1.0,
            }),
            history: Vec::new(),
            overdrafts: 0,
            least_crf: LEAST_CRF,
            bracket: (None, None),
            best: None,
        }
    }

    /// The encode to make next. `None` once the search has ended.
    pub(super) fn trial(&self) -> Option<Trial> {
        self.next
    }

    /// The output to keep, once the search has ended.
    pub(super) fn settled(&self) -> Option<&T> {
        let best = self.best.as_ref().filter(|_| self.next.is_none());
        best.map(|best| &best.output)
    }

    /// Takes what came of [`Self::trial`].
    pub(super) fn record(&mut self, attempt: Attempt<T>) {
        let Some(trial) = self.next.take() else {
            return;
        };
        let (bits, excess) = (attempt.bits, attempt.excess);
        if (self.best.as_ref()).is_none_or(|best| self.faults(&attempt) < self.faults(best)) {
            self.best = Some(attempt);
        }
        let mut next = match excess {
            Some(excess) => self.after_overdraft(trial, bits, excess),
            None if self.miss(bits) > SIZE_TOLERANCE => Trial {
                crf: self.crf_for_size(trial, bits),
                ..trial
            },
            None => trial,
        };
        self.history.push((trial, bits));
        match excess {
            Some(_) => self.bracket.0 = Some(trial.crf),
            None => self.bracket.1 = Some(trial.crf),
        }
        if let (SystemCodec::Av1, None, (Some(low), Some(high))) =
            (self.codec, self.bits, self.bracket)
        {
            next.crf = if high - low > BRACKET_WIDTH {
                low.midpoint(high)
            } else {
                high
            };
        }

        let fits = (self.best.as_ref()).is_some_and(|best| best.excess.is_none());
        if !fits && self.history.len() == MAX_TRIALS - 1 {
            next.crf = MOST_CRF;
        }
        let is_new = self.history.iter().all(|(earlier, _)| {
            (next.crf - earlier.crf).abs() >= LEAST_CRF_STEP || next.vbv_share != earlier.vbv_share
        });
        // A chunk without pictures has no size to steer.
        self.next = (is_new && bits > 0.0 && self.history.len() < MAX_TRIALS).then_some(next);
    }

    /// The result.
    ///
    /// # Panics
    /// If no attempt was recorded.
    pub(super) fn finish(mut self) -> Outcome<T> {
        let best = self.best.take().expect("every search makes a trial");
        Outcome {
            has_missed_size: self.miss(best.bits) > SIZE_TOLERANCE,
            shortfall: best.excess.map_or(0.0, |excess| excess.bits),
            output: best.output,
        }
    }

    /// The fraction by which `bits` is off the size to meet.
    fn miss(&self, bits: f64) -> f64 {
        self.bits.map_or(0.0, |wanted| (bits / wanted - 1.0).abs())
    }

    /// Orders attempts, the best first: obeying the VBV counts before the size, and of those
    /// that do both equally, the largest looks best.
    fn faults(&self, attempt: &Attempt<T>) -> (f64, f64, f64) {
        let shortfall = attempt.excess.map_or(0.0, |excess| excess.bits);
        (shortfall, self.miss(attempt.bits), -attempt.bits)
    }

    fn after_overdraft(&mut self, trial: Trial, bits: f64, excess: Excess) -> Trial {
        // The step grows each time, as a VBV that did not bind yields less than it is shrunk.
        let growth = 1.0 + 0.5 * f64::from(self.overdrafts);
        let ratio = libm::pow(SAFETY * excess.ratio, growth);
        self.overdrafts += 1;
        let vbv_share = match self.codec {
            _ if trial.crf >= MOST_CRF => return trial,
            SystemCodec::H264 => trial.vbv_share / ratio,
            SystemCodec::Av1 => {
                let step = self.crf_per_halving(trial, bits) * libm::log2(ratio) as f32;
                self.least_crf = (trial.crf + step).min(MOST_CRF);
                trial.vbv_share
            }
        };
        let crf = match self.bits.is_some_and(|wanted| bits > wanted) {
            true => self.crf_for_size(trial, bits),
            false => trial.crf.max(self.least_crf),
        };
        Trial { crf, vbv_share }
    }

    fn crf_for_size(&self, trial: Trial, bits: f64) -> f32 {
        let halvings = libm::log2(bits / self.bits.unwrap_or(bits)) as f32;
        (trial.crf + self.crf_per_halving(trial, bits) * halvings).clamp(self.least_crf, MOST_CRF)
    }

    /// The slope of the secant from the previous trial to this one, if only their CRFs differ.
    fn crf_per_halving(&self, trial: Trial, bits: f64) -> f32 {
        let previous =
            (self.history.last()).filter(|(other, _)| other.vbv_share == trial.vbv_share);
        let (least, most) = CRF_PER_HALVING_LIMITS;
        previous.map_or(CRF_PER_HALVING, |(other, other_bits)| {
            match (trial.crf - other.crf) / libm::log2(other_bits / bits) as f32 {
                slope if slope > 0.0 => slope.clamp(least, most),
                _ => CRF_PER_HALVING,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a search against a model of an encoder, which gives a trial's bits. Up to `room` fit the VBV.
    fn run(
        mut search: Search<Trial>,
        room: f64,
        model: impl Fn(Trial) -> f64,
    ) -> (Outcome<Trial>, usize) {
        let mut count = 0;
        while let Some(trial) = search.trial() {
            let bits = model(trial);
            let excess = (bits > room).then_some(Excess {
                bits: bits - room,
                ratio: bits / room,
            });
            search.record(Attempt {
                bits,
                excess,
                output: trial,
            });
            count += 1;
        }
        (search.finish(), count)
    }

    fn halving_every(step: f32) -> impl Fn(Trial) -> f64 {
        move |trial| 1e6 * f64::from((28.0 - trial.crf) / step).exp2()
    }

    #[test]
    fn crf_that_fits_is_encoded_once() {
        let (outcome, count) = run(Search::at(SystemCodec::H264, 23.5), 1e7, halving_every(6.0));
        assert_eq!((outcome.output.crf, count), (23.5, 1));
    }

    #[test]
    fn size_is_met_in_three_trials_whatever_the_slope() {
        for step in [3.0, 6.0, 15.0] {
            for wanted in [0.4e6, 3e6] {
                let search = Search::new(SystemCodec::Av1, 28.0, Some(wanted));
                let (outcome, count) = run(search, f64::INFINITY, halving_every(step));
                assert!((halving_every(step)(outcome.output) / wanted - 1.0).abs() <= 0.02);
                assert!(
                    !outcome.has_missed_size && count <= 3,
                    "{step} {wanted}: {count}"
                );
            }
        }
    }

    #[test]
    fn size_out_of_reach_ends_at_the_limit_of_the_crf() {
        for (wanted, crf) in [(1.0, MOST_CRF), (1e12, LEAST_CRF)] {
            let search = Search::new(SystemCodec::H264, 28.0, Some(wanted));
            let (outcome, count) = run(search, f64::INFINITY, halving_every(6.0));
            assert_eq!(
                (outcome.output.crf, outcome.has_missed_size, count),
                (crf, true, 2)
            );
        }
    }

    #[test]
    fn overdraft_shrinks_the_vbv_of_x264_and_raises_the_crf_of_svt_av1() {
        let capped = |trial: Trial| halving_every(6.0)(trial).min(0.6e6 * trial.vbv_share);
        let (outcome, count) = run(Search::at(SystemCodec::H264, 28.0), 0.5e6, capped);
        assert_eq!(
            (outcome.output.crf, outcome.shortfall, count),
            (28.0, 0.0, 2)
        );
        assert!(capped(outcome.output) > 0.47e6);

        let (outcome, _) = run(
            Search::at(SystemCodec::Av1, 28.0),
            0.5e6,
            halving_every(9.0),
        );
        assert!((0.42e6..=0.5e6).contains(&halving_every(9.0)(outcome.output)));
    }

    #[test]
    fn crf_that_was_raised_too_far_comes_back_down() {
        let (outcome, _) = run(Search::at(SystemCodec::Av1, 10.0), 1e6, halving_every(3.0));
        assert!((28.0..=31.0).contains(&outcome.output.crf));
    }

    #[test]
    fn shortfall_is_that_of_the_highest_crf() {
        for codec in [SystemCodec::H264, SystemCodec::Av1] {
            let (outcome, _) = run(Search::at(codec, 28.0), 1e3, halving_every(23.0));
            assert_eq!(
                (outcome.output.crf, outcome.shortfall),
                (MOST_CRF, 0.5e6 - 1e3)
            );
        }
    }
}
