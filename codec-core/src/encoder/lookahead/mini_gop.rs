//! The slice-type decision: divides pictures into mini-GOPs, and makes a B pyramid of each.
//!
//! A mini-GOP ends in its *anchor*, which is predicted from the previous anchor. The greatest
//! length is tried first, and is halved while that prediction is poor. The picture midway between
//! the anchors has temporal layer 1, those midway in each half have temporal layer 2, and so on.
//! Where one of those is a flash, its neighbour takes its place.

use std::sync::{Arc, LazyLock};

use super::{
    costs::{self, LazyAnalyses},
    ladder::{self, LadderDecision},
    second_view, spectrum,
    state::{Lookahead, PlacedPicture},
};
use crate::{Sample, encoder::shared::Analysis};

/// The longest mini-GOP. A longer one would not fit the DPB of every level.
pub const MAX_MINI_GOP: usize = 16;
const MIN_MINI_GOP: usize = 4;
/// The reordering that the longest mini-GOP needs.
pub const MAX_REORDER: usize = MAX_MINI_GOP.ilog2() as usize;
/// A mini-GOP is halved while its anchor's inter cost is more than this share of its intra cost.
const MAX_ANCHOR_COST: f32 = 0.9;
/// In a trial, it is also halved unless its halves cost this many times as much.
const HALVES_BIAS: f32 = 1.006;
/// It is not halved if its anchor has this many times the contrast of the last one. The pictures of
/// a fade-in are best predicted from its end.
const FADE_IN_GAIN: f32 = 2.0;

/// Two indices of unplaced pictures, from which a picture between them is predicted, and that
/// picture's temporal layer. An anchor is itself the `future` end of its interval.
#[derive(Clone, Copy)]
pub struct Interval {
    past: usize,
    future: usize,
    temporal_layer: u8,
}

impl Interval {
    pub const KEYFRAME: Self = Self::new(0, 0, 0);

    const fn new(past: usize, future: usize, temporal_layer: u8) -> Self {
        Self {
            past,
            future,
            temporal_layer,
        }
    }
}

impl<S: Sample> Lookahead<S> {
    /// Puts all remaining pictures into mini-GOPs, as before a keyframe or at the end.
    pub(super) fn place_all(&mut self) {
        while self.unplaced.len() > 1 {
            self.place_mini_gop();
        }
    }

    /// The length of the next mini-GOP, and its anchor's analysis if choosing has made one.
    fn choose_mini_gop(&self) -> (usize, Option<Analysis>) {
        if let Some(LadderDecision::MiniGopLength(length)) = self.link.receive() {
            return (length, None);
        }
        let (dsp, unplaced) = (self.stream.dsp, &self.unplaced);
        let analyse_anchor = |length: usize| {
            let past = (length as i32, &*unplaced[0].lowres[0]);
            costs::inter(dsp, &unplaced[length].lowres[0], past, None)
        };
        let before_flash = |length: usize| {
            (1..=length)
                .rfind(|&index| !unplaced[index].is_flash)
                .unwrap_or(length)
        };
        let mut length = before_flash(unplaced.len() - 1);
        let mut anchor = analyse_anchor(length);
        while length > MIN_MINI_GOP && anchor.fades[0].gain() < FADE_IN_GAIN {
            let is_poor = anchor.cost_against_intra() > MAX_ANCHOR_COST;
            if !is_poor && !self.stream.switches.mini_gop_trials {
                break;
            }
            let half = before_flash(length.next_power_of_two() / 2);
            let shorter = analyse_anchor(half);
            if !is_poor && !self.are_halves_cheaper((length, &anchor), (half, &shorter)) {
                break;
            }
            (length, anchor) = (half, shorter);
        }
        self.link.send(&LadderDecision::MiniGopLength(length));
        (length, Some(anchor))
    }

    /// Takes the length and the anchor of a mini-GOP, and those of its first half. Only these two
    /// pictures are predicted otherwise if it is halved.
    fn are_halves_cheaper(
        &self,
        (end, whole): (usize, &Analysis),
        (middle, first): (usize, &Analysis),
    ) -> bool {
        let cost = |picture: usize, past: usize, future: Option<usize>| {
            let lowres = |index: usize| &*self.unplaced[index].lowres[0];
            let reference = |index: usize| (picture as i32 - index as i32, lowres(index));
            let (past, future) = (reference(past), future.map(reference));
            costs::inter(self.stream.dsp, lowres(picture), past, future).cost()
        };
        first.cost() + cost(end, middle, None)
            < HALVES_BIAS * (whole.cost() + cost(middle, 0, Some(end)))
    }

    pub(super) fn place_mini_gop(&mut self) {
        let (length, anchor) = self.choose_mini_gop();
        let flashes: Vec<_> = self
            .unplaced
            .iter()
            .map(|picture| picture.is_flash)
            .collect();
        let mut pyramid = Vec::new();
        split_interval(
            Interval::new(0, length, 1),
            MAX_MINI_GOP / 2,
            &flashes,
            &mut pyramid,
        );
        let mut mini_gop = vec![self.place(Interval::new(0, length, 0), length, anchor)];
        for (interval, middle) in pyramid {
            mini_gop.push(self.place(interval, middle, None));
        }
        self.unplaced.drain(..length);
        self.placed.push_back(mini_gop);
    }

    /// Gives the unplaced picture of index `picture` its references, and queues a task that
    /// analyses it. The analysis of its base view may be `known` already. A second view is analysed
    /// against the same pictures.
    pub(super) fn place(
        &mut self,
        interval: Interval,
        picture: usize,
        known: Option<Analysis>,
    ) -> PlacedPicture<S> {
        let Interval {
            past,
            future,
            temporal_layer,
        } = interval;
        let dsp = self.stream.dsp;
        let lowres = |index: usize| Arc::clone(&self.unplaced[index].lowres);
        let own = lowres(picture);
        let references = [past, future].map(|index| (picture as i32 - index as i32, lowres(index)));
        let (size, leader) = (self.stream.sequence.visible, self.link.receive());
        let frames = (self.stream.extras.forecasts).then(|| {
            [picture, past, future].map(|index| Arc::clone(&self.unplaced[index].sources[0]))
        });
        let analyse = move || {
            let reference = |poc_distance: i32, view: usize| {
                &*references[usize::from(poc_distance < 0)].1[view]
            };
            let mut base = known.unwrap_or_else(|| match leader {
                Some(LadderDecision::Motion(leader, full)) => {
                    ladder::analyse(dsp, (&own[0], size), (&leader[0], full), |poc_distance| {
                        reference(poc_distance, 0)
                    })
                }
                _ => {
                    let [past, future] = references
                        .each_ref()
                        .map(|(poc_distance, views)| (*poc_distance, &*views[0]));
                    costs::inter(dsp, &own[0], past, Some(future))
                }
            });
            if let Some([own, past, future]) = frames {
                base.spectra = spectrum::sample(
                    dsp,
                    (own.index, &own.frame),
                    &base,
                    [&past.frame, &future.frame],
                );
            }
            let second = own.get(1).map(|second| {
                second_view::analyse(dsp, second, (&own[0], &base), |poc_distance| {
                    reference(poc_distance, 1)
                })
            });
            [base].into_iter().chain(second).map(Arc::new).collect()
        };
        let analyses = Arc::new(LazyAnalyses::new(Box::new(analyse)));
        self.link
            .send(&LadderDecision::Motion(Arc::clone(&analyses), size));
        let pending = Arc::downgrade(&analyses);
        self.tasks.push(Box::new(move || {
            if let Some(analyses) = pending.upgrade() {
                LazyLock::force(&analyses);
            }
        }));
        let picture = &self.unplaced[picture];
        PlacedPicture {
            sources: picture.sources.clone(),
            analyses,
            poc: picture.poc,
            temporal_layer,
            is_reference: temporal_layer == 0 || future - past > 2,
        }
    }
}

/// Splits an interval at its middle picture again and again, and lists the intervals with those
/// pictures in decoding order. A picture that is more than `reach` after the interval's start would
/// exceed [`MAX_REORDER`].
fn split_interval(
    interval: Interval,
    reach: usize,
    flashes: &[bool],
    pyramid: &mut Vec<(Interval, usize)>,
) {
    let Interval {
        past,
        future,
        temporal_layer,
    } = interval;
    let candidates = past + 1..future.min(past + reach + 1);
    let rank = |&index: &usize| (flashes[index], (2 * index).abs_diff(past + future));
    if let Some(middle) = candidates.min_by_key(rank) {
        pyramid.push((interval, middle));
        split_interval(
            Interval::new(past, middle, temporal_layer + 1),
            reach / 2,
            flashes,
            pyramid,
        );
        split_interval(
            Interval::new(middle, future, temporal_layer + 1),
            reach,
            flashes,
            pyramid,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pyramid_has_every_picture_within_the_reorder_delay_wherever_the_flashes_are() {
        for pattern in 0..1_u32 << (MAX_MINI_GOP - 1) {
            let flashes: Vec<_> = (0..=MAX_MINI_GOP)
                .map(|at| pattern << 1 >> at & 1 == 1)
                .collect();
            let mut pyramid = Vec::new();
            split_interval(
                Interval::new(0, MAX_MINI_GOP, 1),
                MAX_MINI_GOP / 2,
                &flashes,
                &mut pyramid,
            );
            let mut order = vec![MAX_MINI_GOP];
            for (_, picture) in pyramid {
                assert!(order.iter().filter(|&&other| other > picture).count() <= MAX_REORDER);
                order.push(picture);
            }
            assert!(!flashes[order[1]] || !flashes[1..=MAX_MINI_GOP / 2].contains(&false));
            order.sort_unstable();
            assert!(order.into_iter().eq(1..=MAX_MINI_GOP));
        }
    }
}
