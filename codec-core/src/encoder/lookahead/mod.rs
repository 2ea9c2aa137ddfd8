//! Looks at pictures before they are encoded: places keyframes, shapes each mini-GOP, finds
//! starting motion, and works out how much of the future each block is the source of.

mod analysis;
mod motion;
mod propagation;
mod pyramid;
mod scene;

use std::{collections::VecDeque, sync::Arc};

pub use analysis::Analysis;
pub use motion::{DIAMOND, Match};

use self::{pyramid::Pyramid, scene::CutDetector};
use super::{
    picture::Stream,
    pool::{Pool, Pooled},
    rate::QpMap,
};
use crate::{Picture, Sample, motion::Poc, picture::Frame};

/// The longest mini-GOP. A longer one would not fit the decoder's buffer at every level.
const MAX_MINI_GOP: usize = 16;
const MIN_MINI_GOP: usize = 4;
/// The reordering that the longest mini-GOP needs.
pub const MAX_REORDER: usize = MAX_MINI_GOP.ilog2() as usize;
/// A mini-GOP is halved while its anchor, predicted across it, costs more than this share of intra.
const MAX_ANCHOR_COST: f32 = 0.6;
/// The side of the luma blocks that the look-ahead tells apart.
pub const BLOCK: usize = 16;

/// An input picture.
pub struct Source<S> {
    pub index: u64,
    pub frame: Pooled<Frame<S>>,
}

/// A picture that the look-ahead is done with.
pub struct Plan<S> {
    pub source: Arc<Source<S>>,
    pub poc: Poc,
    /// The depth in the pyramid: 0 for keyframes and for anchors, the last pictures of mini-GOPs.
    pub layer: u8,
    pub is_reference: bool,
    pub analysis: Analysis,
    pub qps: QpMap,
}

/// A picture that has no place in a mini-GOP yet.
struct Input<S> {
    source: Arc<Source<S>>,
    pyramid: Arc<Pooled<Pyramid>>,
    poc: Poc,
}

/// A picture that has a place in a mini-GOP, and waits for those that will refer to it.
struct Placed<S> {
    source: Arc<Source<S>>,
    poc: Poc,
    layer: u8,
    is_reference: bool,
    analysis: Analysis,
}

pub struct Lookahead<S> {
    stream: Arc<Stream<S>>,
    frames: Pool<Frame<S>>,
    pyramids: Pool<Pyramid>,
    cuts: CutDetector,
    received: u64,
    /// The last anchor, and then the pictures after it.
    inputs: VecDeque<Input<S>>,
    /// Mini-GOPs, each in decoding order. A keyframe is one by itself.
    placed: VecDeque<Vec<Placed<S>>>,
}

impl<S: Sample> Lookahead<S> {
    pub fn new(stream: Arc<Stream<S>>) -> Self {
        Self {
            stream,
            frames: Pool::default(),
            pyramids: Pool::default(),
            cuts: CutDetector::default(),
            received: 0,
            inputs: VecDeque::new(),
            placed: VecDeque::new(),
        }
    }

    pub fn push(&mut self, picture: &Picture<'_, S>) {
        let (dsp, coded) = (self.stream.dsp, self.stream.sequence.coded());
        let mut frame = self.frames.take(|| Frame::new(coded, 0));
        frame.fill_from(picture);
        let mut pyramid = self.pyramids.take(|| Pyramid::new(coded));
        pyramid.fill_from(dsp, &frame.planes[0]);

        let continued = self.inputs.back().filter(|last| {
            let cut = self.cuts.is_cut(dsp, &pyramid, &last.pyramid);
            !cut && last.poc.0 + 1 < self.stream.config.keyframe_interval as i32
        });
        let poc = Poc(continued.map_or(0, |last| last.poc.0 + 1));
        let input = Input {
            source: Arc::new(Source {
                index: self.received,
                frame,
            }),
            pyramid: Arc::new(pyramid),
            poc,
        };
        self.received += 1;
        if poc == Poc(0) {
            self.place_all();
            self.placed.push_back(vec![input.place(
                0,
                true,
                Analysis::intra(dsp, &input.pyramid),
            )]);
            self.inputs.clear();
        }
        self.inputs.push_back(input);
        if self.inputs.len() > MAX_MINI_GOP {
            self.place_mini_gop();
        }
    }

    /// The next mini-GOP in decoding order, once enough of what follows it is known.
    pub fn next_mini_gop(&mut self, at_end: bool) -> Option<Vec<Plan<S>>> {
        if at_end {
            self.place_all();
        }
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
        let crf = self.stream.config.crf;
        let window: Vec<_> = self
            .placed
            .iter()
            .take(groups)
            .flatten()
            .map(|picture| (picture.poc, &picture.analysis))
            .collect();
        let importance = propagation::importance(&window, crf, closed);
        let plan = |(
            Placed {
                source,
                poc,
                layer,
                is_reference,
                analysis,
            },
            importance,
        )| {
            let bias = 0.0;
            Plan {
                source,
                poc,
                layer,
                is_reference,
                analysis,
                qps: QpMap::new(crf, &importance, BLOCK, bias),
            }
        };
        Some(
            self.placed
                .pop_front()?
                .into_iter()
                .zip(importance)
                .map(plan)
                .collect(),
        )
    }

    fn place_all(&mut self) {
        while self.inputs.len() > 1 {
            self.place_mini_gop();
        }
    }

    /// Makes a mini-GOP of the first inputs after the last anchor.
    fn place_mini_gop(&mut self) {
        let mut length = self.inputs.len() - 1;
        let mut anchor = self.analyse(length, 0, None);
        while length > MIN_MINI_GOP && anchor.cost_against_intra() > MAX_ANCHOR_COST {
            length = length.next_power_of_two() / 2;
            anchor = self.analyse(length, 0, None);
        }
        let mut group = vec![self.inputs[length].place(0, true, anchor)];
        self.bisect(0, length, 1, &mut group);
        self.inputs.drain(..length);
        self.placed.push_back(group);
    }

    /// Places the inputs between two others, the middle one first.
    fn bisect(&self, past: usize, future: usize, layer: u8, group: &mut Vec<Placed<S>>) {
        if future - past > 1 {
            let middle = past.midpoint(future);
            group.push(self.inputs[middle].place(
                layer,
                future - past > 2,
                self.analyse(middle, past, Some(future)),
            ));
            self.bisect(past, middle, layer + 1, group);
            self.bisect(middle, future, layer + 1, group);
        }
    }

    fn analyse(&self, picture: usize, past: usize, future: Option<usize>) -> Analysis {
        let reference =
            |index: usize| (picture as i32 - index as i32, &**self.inputs[index].pyramid);
        Analysis::inter(
            self.stream.dsp,
            &self.inputs[picture].pyramid,
            reference(past),
            future.map(reference),
        )
    }
}

impl<S> Input<S> {
    fn place(&self, layer: u8, is_reference: bool, analysis: Analysis) -> Placed<S> {
        Placed {
            source: Arc::clone(&self.source),
            poc: self.poc,
            layer,
            is_reference,
            analysis,
        }
    }
}
