//! The slice-type decision: divides pictures into mini-GOPs, and makes a B pyramid of each.
//!
//! A mini-GOP ends in its *anchor*, which is predicted from the previous anchor. The greatest
//! length is tried first, and is halved while that prediction is poor. The picture midway between
//! the anchors has temporal layer 1, those midway in each half have temporal layer 2, and so on.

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
    pub fn place_all(&mut self) {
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
        let mut length = unplaced.len() - 1;
        let mut anchor = analyse_anchor(length);
        while length > MIN_MINI_GOP && anchor.cost_against_intra() > MAX_ANCHOR_COST {
            length = length.next_power_of_two() / 2;
            anchor = analyse_anchor(length);
        }
        self.link.send(&LadderDecision::MiniGopLength(length));
        (length, Some(anchor))
    }

    pub(super) fn place_mini_gop(&mut self) {
        let (length, anchor) = self.choose_mini_gop();
        let mut intervals = Vec::new();
        split_interval(0, length, 1, &mut intervals);
        let mut mini_gop = vec![self.place(Interval::new(0, length, 0), length, anchor)];
        for interval in intervals {
            let middle = interval.past.midpoint(interval.future);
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

/// Halves the range from `past` to `future` again and again, and lists the intervals in decoding
/// order.
fn split_interval(past: usize, future: usize, temporal_layer: u8, intervals: &mut Vec<Interval>) {
    if future - past > 1 {
        intervals.push(Interval::new(past, future, temporal_layer));
        split_interval(past, past.midpoint(future), temporal_layer + 1, intervals);
        split_interval(past.midpoint(future), future, temporal_layer + 1, intervals);
    }
}
