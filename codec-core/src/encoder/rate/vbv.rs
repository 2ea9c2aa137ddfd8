//! The VBV (video buffering verifier): keeps a decoder's buffer from underflowing.
//!
//! It works at two scales. For each mini-GOP, it simulates the buffer over the lookahead's
//! forecasts and raises the CRF until they fit, which keeps quality smooth. Forecasts can be wrong,
//! so each picture also gets a size limit, such that the buffer holds even if every picture reaches
//! its limit. A picture above its limit is encoded again at a higher QP.

use std::collections::VecDeque;

use super::{
    bisect::{bisect, lowest_crf},
    forecast::{Curve, WindowForecast},
    lambda::MAX_IDEAL_QP,
    settings::Cap,
};
use crate::{encoder::shared::QpMap, picture::Grid};

/// The share of the buffer that is planned to stay full, in case forecasts are too low.
const RESERVE: f64 = 0.15;
/// The share that is planned to be full at the end of the lookahead's window, as a keyframe may
/// come next.
const TARGET_FULLNESS: f64 = 0.5;
/// If another stream follows, the buffer must end as full as it started. Planning assumes that this
/// share of the later inflow can be saved for that.
const PLANNED_REFILL: f64 = 0.2;
/// The most of the later inflow that can be saved for it, if need be.
const FORCED_REFILL: f64 = 0.75;
/// The factor by which the counts of spent and forecast bits decay with each mini-GOP.
const RATIO_DECAY: f64 = 0.6;
/// The share of their forecast bits that size limits leave for the later pictures of a mini-GOP.
const LATER_PICTURES_SHARE: f64 = 0.7;
/// Forecasts are worst for small pictures, so this share of the mean size is added to each
/// picture's before the bits are divided.
const EVEN_SHARE: f64 = 0.3;

pub struct Vbv {
    cap: Cap,
    /// The bits in the buffer when the next packet is due.
    fullness: f64,
    /// The bits that arrive between each coming packet and the next, for the pictures sent so far.
    inflows: VecDeque<f64>,
    /// The bits that are expected to arrive after those, until the stream ends.
    later_inflow: f64,
    /// The forecasts of the mini-GOP's remaining pictures, and its rate factor.
    pending: VecDeque<Curve>,
    crf: f32,
    /// The bits spent lately, and those forecast for the same pictures.
    spent: f64,
    forecast: f64,
    /// The most bits by which a packet has exceeded the fullness.
    worst_underflow: f64,
}

impl Vbv {
    pub fn new(cap: Cap) -> Self {
        Self {
            cap,
            fullness: cap.start,
            inflows: VecDeque::new(),
            later_inflow: cap.seconds.unwrap_or(0.0) * cap.rate,
            pending: VecDeque::new(),
            crf: 0.0,
            spent: 0.0,
            forecast: 0.0,
            worst_underflow: 0.0,
        }
    }

    pub fn add_interval(&mut self, seconds: f64) {
        self.inflows.push_back(seconds * self.cap.rate);
        self.later_inflow -= seconds * self.cap.rate;
    }

    /// Takes out the next packet, which was encoded at `crf`.
    pub fn remove_packet(&mut self, bits: f64, crf: f32) {
        self.spent += bits;
        self.forecast += self.pending.pop_front().map_or(bits, |curve| curve.at(crf));
        self.worst_underflow = self.worst_underflow.max(bits - self.fullness);
        let inflow = self.inflows.pop_front().unwrap_or(0.0);
        self.fullness = ((self.fullness - bits).max(0.0) + inflow).min(self.cap.size);
    }

    /// At the end of the stream: the worst underflow, or the bits that the next stream lacks at its
    /// start if those are more.
    pub fn shortfall(&self) -> f64 {
        let owed = self
            .cap
            .seconds
            .map_or(0.0, |_| self.cap.start - self.fullness);
        self.worst_underflow.max(owed)
    }

    /// The bits that arrive after the next `packets` packets.
    fn inflow_after(&self, packets: usize) -> f64 {
        self.inflows.iter().skip(packets).sum::<f64>() + self.later_inflow.max(0.0)
    }

    /// The fullness after packets of these sizes. `None` if on the way it falls below `reserve`, or
    /// so low that it could not be refilled for the next stream.
    fn simulate(&self, sizes: impl Iterator<Item = f64>, reserve: f64) -> Option<f64> {
        let mut coming = self.inflow_after(0);
        sizes
            .zip(&self.inflows)
            .try_fold(self.fullness, |fullness, (size, inflow)| {
                let next = (fullness - size + inflow).min(self.cap.size);
                coming -= inflow;
                let recovers =
                    self.cap.seconds.is_none() || next + FORCED_REFILL * coming >= self.cap.start;
                (fullness - size >= reserve && recovers).then_some(next)
            })
    }

    /// The fullness to aim for after the next `packets`: [`TARGET_FULLNESS`], as far as modest
    /// saving can reach it, but near the end of the stream at least what the next stream needs.
    fn target_after(&self, packets: usize) -> f64 {
        let later = self.inflow_after(packets);
        let saved = self.fullness + PLANNED_REFILL * (self.inflow_after(0) - later);
        let for_next = (self.cap.seconds).map_or(0.0, |_| self.cap.start - PLANNED_REFILL * later);
        (TARGET_FULLNESS * self.cap.size).min(saved).max(for_next)
    }

    /// Real bits over forecast ones, lately.
    fn ratio(&self) -> f64 {
        let prior = self.cap.size * RESERVE / 2.0;
        (self.spent + prior) / (self.forecast + prior)
    }

    /// The lowest CRF from `wanted` on at which the window fits the buffer. `at_end` says that all
    /// pictures have been sent.
    pub fn next_crf(&mut self, wanted: f32, window: &WindowForecast, at_end: bool) -> f32 {
        if at_end {
            self.later_inflow = 0.0;
        }
        let reserve = (RESERVE * self.cap.size).min(self.fullness / 3.0);
        let (ratio, target) = (self.ratio(), self.target_after(window.bits.len()));
        self.crf = lowest_crf(wanted, |crf| {
            let sizes = window.bits.iter().map(|bits| ratio * bits.at(crf));
            self.simulate(sizes, reserve)
                .is_some_and(|fullness| fullness >= target)
        });
        (self.spent, self.forecast) = (RATIO_DECAY * self.spent, RATIO_DECAY * self.forecast);
        self.pending = window.bits[..window.pictures].iter().copied().collect();
        self.crf
    }

    /// The most bits for each of the next `count` pictures. All packets before them must have been
    /// removed.
    pub fn size_limits(&self, count: usize) -> Vec<f64> {
        let sizes: Vec<f64> = (self.pending.iter())
            .map(|bits| self.ratio() * bits.at(self.crf))
            .collect();
        let (own, later) = sizes.split_at(count);
        let total: f64 = own.iter().sum();
        let shares = || {
            own.iter()
                .map(|size| (size / total + EVEN_SHARE / count as f64) / (1.0 + EVEN_SHARE))
        };
        let fits = |bits: f64| {
            let kept = later
                .iter()
                .map(|size| size * LATER_PICTURES_SHARE.min(bits / total));
            self.simulate(shares().map(|share| share * bits).chain(kept), 0.0)
        };
        let most = self.fullness + self.inflows.iter().take(count).sum::<f64>();
        let (bits, _) = bisect((0.0, most), 24, f64::midpoint, |bits| fits(bits).is_none());
        shares().map(|share| share * bits).collect()
    }
}

/// `qp_map`, with `offset` added to every QP.
pub fn offset_qps(qp_map: &QpMap, offset: f32) -> QpMap {
    let ideal = qp_map.ideal();
    let raise = |x, y| (ideal[(x, y)] + offset).min(MAX_IDEAL_QP);
    QpMap::new(Grid::from_fn(ideal.size(), raise))
}

/// The QP offset at which to encode a picture again, after it took `bytes` at `offset`. `None` if
/// it is within `max_bytes` or can get no coarser. `first_offset` is that of its first encode.
pub fn retry_offset(bytes: usize, max_bytes: usize, offset: f32, first_offset: f32) -> Option<f32> {
    if bytes <= max_bytes || offset >= MAX_IDEAL_QP {
        return None;
    }
    // About five QP steps halve the size. The last term makes each further retry go further.
    let excess = bytes as f32 / max_bytes.max(1) as f32;
    Some(offset + (5.0 * libm::log2f(excess) + 0.5 + (offset - first_offset) / 2.0))
}
