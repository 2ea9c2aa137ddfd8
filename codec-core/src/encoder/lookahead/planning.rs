//! Hands on the oldest mini-GOP once enough of what follows it is known: first as a forecast, and
//! then, with a rate factor, as plans.

use std::sync::{Arc, LazyLock};

use super::{Analysis, BLOCK, Lookahead, Placed, Source, propagation};
use crate::{
    Sample,
    encoder::{
        control::forecast::{self, Outlook, USUAL_CRF},
        rate::QpMap,
    },
    motion::Poc,
    picture::Grid,
    syntax::nal::Layer,
};

/// A picture that the look-ahead is done with.
pub struct Plan<S> {
    pub view: Layer,
    pub source: Arc<Source<S>>,
    pub poc: Poc,
    /// The depth in the pyramid: 0 for keyframes and for anchors, the last pictures of mini-GOPs.
    pub layer: u8,
    pub is_reference: bool,
    pub analysis: Arc<Analysis>,
    pub crf: f32,
    pub qps: QpMap,
    /// The pictures that it is pre-filtered with, if any.
    pub neighbours: Vec<Arc<Source<S>>>,
}

impl<S> Plan<S> {
    /// Whether later mini-GOPs may refer to it. Such pictures wait for each other, and all else for them.
    pub fn is_in_chain(&self) -> bool {
        self.layer <= 1
    }
}

/// The mini-GOPs from which the first one's importance follows.
#[derive(Clone, Copy)]
pub struct Window {
    groups: usize,
    /// Whether nothing later refers into them.
    closed: bool,
}

impl<S: Sample> Lookahead<S> {
    /// It is `at_end` after the last [`place_all`](Self::place_all).
    pub fn next_window(&self, at_end: bool) -> Option<Window> {
        let following = self
            .placed
            .iter()
            .skip(1)
            .take_while(|group| group[0].poc != Poc(0));
        let (groups, pictures) = following.fold((1, 0), |(groups, pictures), group| {
            (groups + 1, pictures + group.len())
        });
        let closed = at_end || groups < self.placed.len();
        if self.placed.is_empty() || !closed && pictures < self.stream.switches.lookahead {
            return None;
        }
        // Other threads work through the chores from the front.
        for picture in self.pictures(groups).rev() {
            LazyLock::force(&picture.analyses);
        }
        Some(Window { groups, closed })
    }

    fn pictures(&self, groups: usize) -> impl DoubleEndedIterator<Item = &Placed<S>> + Clone {
        self.placed.iter().take(groups).flatten()
    }

    fn importance(&self, window: Window, view: usize, crf: f32) -> Vec<Grid<f32>> {
        let pictures = self.pictures(window.groups);
        let analyses: Vec<_> = pictures
            .map(|picture| (picture.poc, &*picture.analyses[view]))
            .collect();
        propagation::importance(&analyses, crf, window.closed)
    }

    /// With only those forecasts that the stream needs.
    pub fn outlook(&self, window: Window) -> Outlook {
        let (needs, first) = (self.stream.needs, &self.placed[0][0]);
        let is_keyframe = first.poc == Poc(0);
        let importance = LazyLock::new(|| self.importance(window, 0, USUAL_CRF));
        let bits = |(place, picture): (usize, &Placed<S>)| {
            let depth = match (picture.poc, picture.layer) {
                (Poc(0), _) => 0,
                (_, 0) => 1,
                _ => 3 - usize::from(picture.is_reference),
            };
            forecast::bits(&picture.analyses[0], &importance[place], depth)
        };
        let groups = match needs.bits {
            true if is_keyframe || needs.whole_window => window.groups,
            wanted => usize::from(wanted),
        };
        Outlook {
            is_keyframe,
            pictures: self.placed[0].len(),
            bits: self.pictures(groups).enumerate().map(bits).collect(),
        }
    }

    pub fn drop_mini_gop(&mut self) {
        self.placed.pop_front();
    }

    /// The views of each picture of the first mini-GOP, in decoding order.
    pub fn take_mini_gop(&mut self, window: Window, crf: f32) -> Vec<Vec<Plan<S>>> {
        let layers = self.stream.sequence.layers().iter();
        let mut by_view: Vec<_> = layers
            .map(|&view| self.plans(window, 1, view, crf).into_iter())
            .collect();
        let pictures = self.placed.pop_front().unwrap_or_default();
        let views = |_| by_view.iter_mut().filter_map(Iterator::next).collect();
        pictures.iter().map(views).collect()
    }

    /// A keyframe and a few pictures of the mini-GOP after it, one of each layer up to `deepest`, with
    /// their places in the window. Encoded by themselves, they come out much as they will among all.
    pub fn rehearsal(&self, window: Window, crf: f32, deepest: u8) -> Vec<(usize, Plan<S>)> {
        let plans = self.plans(window, window.groups.min(2), Layer::Base, crf);
        let end = plans.get(1).map_or(0, |anchor| anchor.poc.0);
        // The way there passes pictures that are neither near the keyframe nor near the anchor.
        let goal = 2 * end / 3 + 1;
        let mut span = 0..end;
        let is_on_the_way = |(_, plan): &(usize, Plan<S>)| {
            let poc = plan.poc.0;
            let is_next = span.start < poc && poc < span.end && plan.layer <= deepest;
            if is_next {
                span = if poc < goal {
                    poc..span.end
                } else {
                    span.start..poc
                };
            }
            is_next || plan.layer == 0
        };
        plans
            .into_iter()
            .enumerate()
            .filter(is_on_the_way)
            .collect()
    }

    /// For one view of the pictures of the window's first `groups`.
    fn plans(&self, window: Window, groups: usize, view: Layer, crf: f32) -> Vec<Plan<S>> {
        let radius = match self.stream.config.prefilter {
            true => self.stream.switches.prefilter_radius as u64,
            false => 0,
        };
        let plan = |(picture, importance): (&Placed<S>, _)| {
            // A keyframe has neighbours on one side only, and so looks twice as far.
            let reach = match (picture.layer, picture.poc) {
                (1.., _) => 0,
                (0, Poc(0)) => 2 * radius,
                (0, _) => radius,
            };
            let source = Arc::clone(&picture.sources[view as usize]);
            let neighbours = self
                .pictures(window.groups.min(groups + 1))
                .map(|other| &other.sources[view as usize])
                .filter(|other| (1..=reach).contains(&other.index.abs_diff(source.index)));
            Plan {
                view,
                neighbours: neighbours.cloned().collect(),
                source,
                poc: picture.poc,
                layer: picture.layer,
                is_reference: picture.is_reference,
                analysis: Arc::clone(&picture.analyses[view as usize]),
                crf,
                qps: QpMap::new(crf, &importance, BLOCK),
            }
        };
        let importance = self.importance(window, view as usize, crf);
        self.pictures(groups).zip(importance).map(plan).collect()
    }
}
