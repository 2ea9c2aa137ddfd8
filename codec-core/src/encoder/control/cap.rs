//! Keeps a decoder's buffer from running dry.
//!
//! Forecasts only make that smooth. What makes it certain is that each picture gets an allowance,
//! that the buffer holds even if all use theirs up, and that one beyond it is encoded again.

use std::collections::VecDeque;

use super::{Cap, Curve, forecast::Outlook, steering::least_crf};

/// The share of the buffer that plans leave for wrong forecasts.
const RESERVE: f64 = 0.15;
/// The share that they have in it at the end of the look-ahead, for a keyframe that may come next.
const COMFORT: f64 = 0.5;
/// The share of later bits that a plan may count on for bringing the buffer back to its start,
/// and the share that is taken for it if need be.
const PLANNED_REFILL: f64 = 0.2;
const FORCED_REFILL: f64 = 0.75;
/// How much of the record of forecasts still counts after each further mini-GOP.
const MEMORY: f64 = 0.6;
/// The share of their forecast that is kept for the later pictures of a mini-GOP.
const KEPT_BACK: f64 = 0.7;
/// Small pictures are forecast the worst, so all get this share of the mean on top.
const EVEN_SHARE: f64 = 0.3;

pub struct Buffer {
    cap: Cap,
    /// When the next packet is due.
    level: f64,
    /// The bits that arrive after each coming packet, as far as pictures have been sent.
    inflows: VecDeque<f64>,
    /// And after those.
    unannounced: f64,
    /// The forecasts of the mini-GOP's remaining pictures, and its rate factor.
    pending: VecDeque<Curve>,
    crf: f32,
    /// Bits taken lately, and forecast for the same pictures.
    taken: f64,
    forecast: f64,
    lacked: f64,
}

impl Buffer {
    pub fn new(cap: Cap) -> Self {
        Self {
            cap,
            level: cap.start,
            inflows: VecDeque::new(),
            unannounced: cap.seconds.unwrap_or(0.0) * cap.rate,
            pending: VecDeque::new(),
            crf: 0.0,
            taken: 0.0,
            forecast: 0.0,
            lacked: 0.0,
        }
    }

    pub fn note_interval(&mut self, seconds: f64) {
        self.inflows.push_back(seconds * self.cap.rate);
        self.unannounced -= seconds * self.cap.rate;
    }

    /// Takes out the next packet, which was encoded at `crf`.
    pub fn take(&mut self, bits: f64, crf: f32) {
        self.taken += bits;
        self.forecast += self.pending.pop_front().map_or(bits, |curve| curve.at(crf));
        self.lacked = self.lacked.max(bits - self.level);
        let inflow = self.inflows.pop_front().unwrap_or(0.0);
        self.level = ((self.level - bits).max(0.0) + inflow).min(self.cap.size);
    }

    /// At the end of the stream.
    pub fn shortfall(&self) -> f64 {
        let owed = self
            .cap
            .seconds
            .map_or(0.0, |_| self.cap.start - self.level);
        self.lacked.max(owed)
    }

    /// The bits that arrive after the next so many packets.
    fn arriving_after(&self, packets: usize) -> f64 {
        self.inflows.iter().skip(packets).sum::<f64>() + self.unannounced.max(0.0)
    }

    /// The level after packets of these sizes, unless on the way it falls below `reserve`, or so low
    /// that it could not be brought back to its start.
    fn after(&self, sizes: impl Iterator<Item = f64>, reserve: f64) -> Option<f64> {
        let mut coming = self.arriving_after(0);
        sizes
            .zip(&self.inflows)
            .try_fold(self.level, |level, (size, inflow)| {
                let next = (level - size + inflow).min(self.cap.size);
                coming -= inflow;
                let recovers =
                    self.cap.seconds.is_none() || next + FORCED_REFILL * coming >= self.cap.start;
                (level - size >= reserve && recovers).then_some(next)
            })
    }

    /// The level that a plan for the next `packets` aims at: a comfortable one as far as saving can
    /// bring that, and towards the end what the next stream needs.
    fn aim_after(&self, packets: usize) -> f64 {
        let later = self.arriving_after(packets);
        let saved = self.level + PLANNED_REFILL * (self.arriving_after(0) - later);
        let for_next = (self.cap.seconds).map_or(0.0, |_| self.cap.start - PLANNED_REFILL * later);
        (COMFORT * self.cap.size).min(saved).max(for_next)
    }

    /// Real bits over forecast ones, lately.
    fn ratio(&self) -> f64 {
        let prior = self.cap.size * RESERVE / 2.0;
        (self.taken + prior) / (self.forecast + prior)
    }

    /// The rate factor for the next mini-GOP. It `is_last` if all pictures have come.
    pub fn plan(&mut self, wanted: f32, outlook: &Outlook, is_last: bool) -> f32 {
        if is_last {
            self.unannounced = 0.0;
        }
        let reserve = (RESERVE * self.cap.size).min(self.level / 3.0);
        let (ratio, aim) = (self.ratio(), self.aim_after(outlook.bits.len()));
        self.crf = least_crf(wanted, |crf| {
            let sizes = outlook.bits.iter().map(|bits| ratio * bits.at(crf));
            self.after(sizes, reserve).is_some_and(|level| level >= aim)
        });
        (self.taken, self.forecast) = (MEMORY * self.taken, MEMORY * self.forecast);
        self.pending = outlook.bits[..outlook.pictures].iter().copied().collect();
        self.crf
    }

    /// The most bits for each of the next `count` pictures, once all before them have been taken.
    pub fn allowances(&self, count: usize) -> Vec<f64> {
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
            let kept = later.iter().map(|size| size * KEPT_BACK.min(bits / total));
            self.after(shares().map(|share| share * bits).chain(kept), 0.0)
        };
        let most = self.level + self.inflows.iter().take(count).sum::<f64>();
        let (bits, _) = (0..24).fold((0.0, most), |(low, high): (f64, f64), _| {
            let middle = low.midpoint(high);
            fits(middle).map_or((low, middle), |_| (middle, high))
        });
        shares().map(|share| share * bits).collect()
    }
}
