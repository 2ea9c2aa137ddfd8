//! Hands on the oldest mini-GOP, once enough of the pictures after it are known for cutree. Rate
//! control first gets a forecast of its bits. With the CRF that it chooses, each picture then gets
//! its plan.

use std::sync::{Arc, LazyLock};

use super::{
    cutree,
    state::{Lookahead, PlacedPicture},
};
use crate::{
    Sample,
    encoder::{
        rate::{
            WindowForecast,
            crf::{TYPICAL_CRF, boosts, qp_map},
            forecast::{self, PictureKind},
        },
        shared::{MctfPlan, PicturePlan},
    },
    motion::Poc,
    picture::Grid,
    syntax::nal::Layer,
};

/// The oldest mini-GOP and those after it that cutree looks at.
#[derive(Clone, Copy)]
pub struct Window {
    mini_gops: usize,
    /// Whether no later picture refers into them.
    closed: bool,
}

impl<S: Sample> Lookahead<S> {
    /// The next window, with all its pictures analysed, if enough have arrived. `at_end` says that
    /// [`finish`](Self::finish) has been called.
    pub fn next_window(&self, at_end: bool) -> Option<Window> {
        let following = self
            .placed
            .iter()
            .skip(1)
            .take_while(|mini_gop| mini_gop[0].poc != Poc(0));
        let (mini_gops, pictures) = following.fold((1, 0), |(mini_gops, pictures), mini_gop| {
            (mini_gops + 1, pictures + mini_gop.len())
        });
        let closed = at_end || mini_gops < self.placed.len();
        if self.placed.is_empty() || !closed && pictures < self.stream.switches.lookahead {
            return None;
        }
        // Other threads take the tasks from the front, so this one starts at the back.
        for picture in self.pictures(mini_gops).rev() {
            LazyLock::force(&picture.analyses);
        }
        Some(Window { mini_gops, closed })
    }

    fn pictures(
        &self,
        mini_gops: usize,
    ) -> impl DoubleEndedIterator<Item = &PlacedPicture<S>> + Clone {
        self.placed.iter().take(mini_gops).flatten()
    }

    /// The importance of the blocks of each picture of the window.
    fn importance(&self, window: Window, view: usize, crf: f32) -> Vec<Grid<f32>> {
        let pictures = self.pictures(window.mini_gops);
        let analyses: Vec<_> = pictures
            .map(|picture| {
                (
                    picture.poc,
                    &*picture.analyses[view],
                    &picture.sources[view].aq_weights,
                )
            })
            .collect();
        cutree::importance(&analyses, crf, window.closed)
    }

    fn boosts(&self, picture: &PlacedPicture<S>, importance: &Grid<f32>) -> Grid<f32> {
        let (tuning, frame_rate) = (&self.stream.tuning, self.stream.sequence.frame_rate);
        boosts(importance, picture.poc == Poc(0), tuning, frame_rate)
    }

    /// Forecasts the bits of as many pictures of the window as the stream's rate control needs.
    pub fn forecast(&self, window: Window) -> WindowForecast {
        let (extras, first) = (self.stream.extras, &self.placed[0][0]);
        let is_keyframe = first.poc == Poc(0);
        let mini_gops = match extras.forecasts {
            true if is_keyframe || extras.forecast_whole_window => window.mini_gops,
            wanted => usize::from(wanted),
        };
        let importance = LazyLock::new(|| self.importance(window, 0, TYPICAL_CRF));
        let bits = |(position, picture): (usize, &PlacedPicture<S>)| {
            let kind = match (picture.poc, picture.temporal_layer) {
                (Poc(0), _) => PictureKind::Keyframe,
                (_, 0) => PictureKind::Anchor,
                _ if picture.is_reference => PictureKind::Reference,
                _ => PictureKind::NonReference,
            };
            forecast::bits(
                &picture.analyses[0],
                &self.boosts(picture, &importance[position]),
                kind,
                &self.stream.tuning,
            )
        };
        WindowForecast {
            is_keyframe,
            pictures: self.placed[0].len(),
            bits: self.pictures(mini_gops).enumerate().map(bits).collect(),
        }
    }

    pub fn drop_mini_gop(&mut self) {
        self.placed.pop_front();
    }

    /// Removes the oldest mini-GOP. Returns its pictures in decoding order, with a plan for each
    /// view.
    pub fn take_mini_gop(&mut self, window: Window, crf: f32) -> Vec<Vec<PicturePlan<S>>> {
        let mut by_view: Vec<_> = self
            .stream
            .sequence
            .layers()
            .iter()
            .map(|&view| self.plans(window, 1, view, crf).into_iter())
            .collect();
        let pictures = self.placed.pop_front().unwrap_or_default();
        let views = |_| by_view.iter_mut().filter_map(Iterator::next).collect();
        pictures.iter().map(views).collect()
    }

    /// The pictures of a trial encode, with their positions in the window: a keyframe, and from the
    /// mini-GOP after it one picture of each temporal layer up to `max_temporal_layer`. They form
    /// one path down the B pyramid, so they come out much as they will among all the others.
    pub fn trial_plans(
        &self,
        window: Window,
        crf: f32,
        max_temporal_layer: u8,
    ) -> Vec<(usize, PicturePlan<S>)> {
        let plans = self.plans(window, window.mini_gops.min(2), Layer::Base, crf);
        let end = plans.get(1).map_or(0, |anchor| anchor.poc.0);
        // The path to this POC passes pictures that are near neither the keyframe nor the anchor.
        let target_poc = 2 * end / 3 + 1;
        let mut interval = 0..end;
        let is_on_path = |(_, plan): &(usize, PicturePlan<S>)| {
            let poc = plan.poc.0;
            let is_next = interval.start < poc
                && poc < interval.end
                && plan.temporal_layer <= max_temporal_layer;
            if is_next {
                interval = if poc < target_poc {
                    poc..interval.end
                } else {
                    interval.start..poc
                };
            }
            is_next || plan.temporal_layer == 0
        };
        plans.into_iter().enumerate().filter(is_on_path).collect()
    }

    /// The plans for one view of the pictures of the window's first `mini_gops`.
    fn plans(
        &self,
        window: Window,
        mini_gops: usize,
        view: Layer,
        crf: f32,
    ) -> Vec<PicturePlan<S>> {
        let plan = |(picture, importance): (&PlacedPicture<S>, Grid<f32>)| {
            let (source, reach) = (&picture.sources[view as usize], self.mctf_reach(picture));
            let neighbours: Vec<_> = self
                .pictures(window.mini_gops.min(mini_gops + 1))
                .map(|other| &other.sources[view as usize])
                .filter(|other| (1..=reach).contains(&other.index.abs_diff(source.index)))
                .cloned()
                .collect();
            let heirs = |x, y| (importance[(x, y)] / source.aq_weights[(x, y)] - 1.0).max(0.0);
            PicturePlan {
                view,
                mctf: (!neighbours.is_empty()).then(|| MctfPlan {
                    neighbours,
                    heirs: Grid::from_fn(importance.size(), heirs),
                }),
                source: Arc::clone(source),
                poc: picture.poc,
                temporal_layer: picture.temporal_layer,
                is_reference: picture.is_reference,
                analysis: Arc::clone(&picture.analyses[view as usize]),
                crf,
                qp_map: qp_map(crf, &self.boosts(picture, &importance)),
            }
        };
        let importance = self.importance(window, view as usize, crf);
        self.pictures(mini_gops).zip(importance).map(plan).collect()
    }

    /// How far the pictures may be that MCTF averages into `picture`.
    fn mctf_reach(&self, picture: &PlacedPicture<S>) -> u64 {
        let (stream, layer) = (&self.stream, usize::from(picture.temporal_layer));
        let is_on = stream.config.prefilter && stream.tuning.mctf_tolerance > 0.0;
        if !is_on || !picture.is_reference || layer >= stream.switches.mctf_layers {
            return 0;
        }
        // A keyframe has neighbours on one side only, and so looks twice as far.
        let sides = if picture.poc == Poc(0) { 2 } else { 1 };
        sides * stream.switches.mctf_radius.saturating_sub(layer) as u64
    }
}
