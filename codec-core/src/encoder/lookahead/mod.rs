//! Looks at pictures before they are encoded: places keyframes, shapes each mini-GOP, finds
//! starting motion, and works out how much of the future each block is the source of.

mod analysis;
mod follow;
mod motion;
mod planning;
mod probes;
mod propagation;
mod pyramid;
mod scene;
mod scroll;
mod second_view;

use std::{
    collections::VecDeque,
    mem,
    sync::{Arc, LazyLock},
};

pub use analysis::Analysis;
pub use follow::{Cue, Link};
pub use motion::{DIAMOND, Match, vectors};
pub use planning::{Plan, Window};
pub use probes::{BINS, UNIT_BIN};
pub use pyramid::Pyramid;
pub use scene::CutFinder;

use self::scene::CutDetector;
use super::{
    control::meter::Weights,
    picture::Stream,
    pool::{Pool, Pooled},
    prefilter::SOURCE_MARGIN,
    scheduler::Chore,
};
use crate::{
    Picture, Sample,
    motion::Poc,
    picture::{Frame, Plane},
};

/// The longest mini-GOP. A longer one would not fit the decoder's buffer at every level.
const MAX_MINI_GOP: usize = 16;
const MIN_MINI_GOP: usize = 4;
/// The reordering that the longest mini-GOP needs.
pub const MAX_REORDER: usize = MAX_MINI_GOP.ilog2() as usize;
/// A mini-GOP is halved while its anchor, predicted across it, costs more than this share of intra.
const MAX_ANCHOR_COST: f32 = 0.9;
/// The side of the luma blocks that the look-ahead tells apart.
pub const BLOCK: usize = 16;

/// An input picture.
pub struct Source<S> {
    pub index: u64,
    pub frame: Pooled<Frame<S>>,
    /// For XPSNR, if that is measured.
    pub weights: Option<Weights>,
}

/// Of one picture, by layer.
type Pyramids = Arc<[Pooled<Pyramid>]>;

/// Of one picture, by layer. They are made by the first thread to ask for them.
type Analyses = LazyLock<Vec<Arc<Analysis>>, Box<dyn FnOnce() -> Vec<Arc<Analysis>> + Send>>;

/// A picture that has no place in a mini-GOP yet.
struct Input<S> {
    /// By layer. The base view alone decides on keyframes and mini-GOPs.
    sources: Vec<Arc<Source<S>>>,
    pyramids: Pyramids,
    poc: Poc,
}

/// A picture that has a place in a mini-GOP, and waits for those that will refer to it.
struct Placed<S> {
    /// By layer.
    sources: Vec<Arc<Source<S>>>,
    analyses: Arc<Analyses>,
    poc: Poc,
    layer: u8,
    is_reference: bool,
}

pub struct Lookahead<S> {
    stream: Arc<Stream<S>>,
    frames: Pool<Frame<S>>,
    pyramids: Pool<Pyramid>,
    cuts: CutDetector,
    pub link: Link,
    /// The latest two pictures, nearest first, if XPSNR is measured.
    recent: [Option<Arc<Source<S>>>; 2],
    received: u64,
    chores: Vec<Chore>,
    /// The last anchor, and then the pictures after it.
    inputs: VecDeque<Input<S>>,
    /// Mini-GOPs, each in decoding order. A keyframe is one by itself.
    placed: VecDeque<Vec<Placed<S>>>,
}

impl<S: Sample> Lookahead<S> {
    pub fn new(stream: Arc<Stream<S>>, link: Link) -> Self {
        Self {
            stream,
            frames: Pool::default(),
            pyramids: Pool::default(),
            cuts: CutDetector::default(),
            link,
            recent: [None, None],
            received: 0,
            chores: Vec::new(),
            inputs: VecDeque::new(),
            placed: VecDeque::new(),
        }
    }

    /// Takes the views of the next picture.
    pub fn push<'a>(&mut self, views: impl Iterator<Item = Picture<'a, S>>) {
        let (dsp, coded) = (self.stream.dsp, self.stream.sequence.coded());
        if self.stream.config.threads > 1 && self.received < MAX_MINI_GOP as u64 {
            self.prepare_buffers();
        }
        let copy = |picture: Picture<'_, S>| {
            let mut frame = self.frames.take(|| Frame::new(coded, SOURCE_MARGIN));
            frame.fill_from(&picture);
            frame
                .planes
                .iter_mut()
                .for_each(|plane| plane.extend_edges(0..plane.size().h));
            let mut pyramid = self.pyramids.take(|| Pyramid::new(coded));
            pyramid.fill_from(dsp, &frame.planes[0]);
            let source = Source {
                index: self.received,
                weights: self.weights(&frame),
                frame,
            };
            (Arc::new(source), pyramid)
        };
        let (sources, pyramids): (Vec<_>, Vec<_>) = views.map(copy).unzip();
        if self.stream.needs.weights {
            self.recent = [Some(Arc::clone(&sources[0])), self.recent[0].take()];
        }

        let heard = self.link.hear();
        let continued = self.inputs.back().filter(|last| match heard {
            Some(Cue::Keyframe(is_keyframe)) => !is_keyframe,
            _ => {
                let cut = self.cuts.is_cut(dsp, &pyramids[0], &last.pyramids[0]);
                !cut && last.poc.0 + 1 < self.stream.config.keyframe_interval as i32
            }
        });
        let poc = Poc(continued.map_or(0, |last| last.poc.0 + 1));
        self.link.tell(&Cue::Keyframe(poc == Poc(0)));
        self.received += 1;
        if poc == Poc(0) {
            self.place_all();
            self.inputs.clear();
        }
        self.inputs.push_back(Input {
            sources,
            pyramids: pyramids.into(),
            poc,
        });
        if poc == Poc(0) {
            let analysis = Analysis::intra(dsp, &self.inputs[0].pyramids[0]);
            let keyframe = self.place((0, 0, 0), 0, Some(analysis));
            self.placed.push_back(vec![keyframe]);
        } else if self.inputs.len() > MAX_MINI_GOP {
            self.place_mini_gop();
        }
    }

    fn weights(&self, frame: &Frame<S>) -> Option<Weights> {
        let Stream {
            sequence, needs, ..
        } = &*self.stream;
        let earlier = self
            .recent
            .each_ref()
            .map(|source| Some(&source.as_ref()?.frame.planes[0]));
        (needs.weights).then(|| {
            Weights::new(
                &frame.planes[0],
                earlier,
                sequence.visible,
                sequence.frame_rate,
            )
        })
    }

    /// Until the first mini-GOP is in, other threads have nothing to do but this: fresh pages take
    /// as long to get as to fill.
    fn prepare_buffers(&mut self) {
        let (frames, pyramids) = (self.frames.clone(), self.pyramids.clone());
        let coded = self.stream.sequence.coded();
        self.chores.push(Box::new(move || {
            let (mut frame, mut pyramid) = (Frame::new(coded, SOURCE_MARGIN), Pyramid::new(coded));
            frame.planes.iter_mut().for_each(Plane::touch);
            frames.add(frame);
            pyramid.levels.iter_mut().for_each(Plane::touch);
            pyramids.add(pyramid);
        }));
    }

    /// The work that has become possible since the last call.
    pub fn take_chores(&mut self) -> Vec<Chore> {
        mem::take(&mut self.chores)
    }

    pub fn place_all(&mut self) {
        while self.inputs.len() > 1 {
            self.place_mini_gop();
        }
    }

    /// How many of the inputs after the last anchor make the next mini-GOP, and its anchor's analysis.
    fn measure_mini_gop(&self) -> (usize, Option<Analysis>) {
        if let Some(Cue::Length(length)) = self.link.hear() {
            return (length, None);
        }
        let (dsp, inputs) = (self.stream.dsp, &self.inputs);
        let across = |length: usize| {
            let past = (length as i32, &*inputs[0].pyramids[0]);
            Analysis::inter(dsp, &inputs[length].pyramids[0], past, None)
        };
        let mut length = inputs.len() - 1;
        let mut anchor = across(length);
        while length > MIN_MINI_GOP && anchor.cost_against_intra() > MAX_ANCHOR_COST {
            length = length.next_power_of_two() / 2;
            anchor = across(length);
        }
        self.link.tell(&Cue::Length(length));
        (length, Some(anchor))
    }

    fn place_mini_gop(&mut self) {
        let (length, anchor) = self.measure_mini_gop();
        let mut spans = Vec::new();
        bisect(0, length, 1, &mut spans);
        let mut group = vec![self.place((0, length, 0), length, anchor)];
        for span in spans {
            group.push(self.place(span, span.0.midpoint(span.1), None));
        }
        self.inputs.drain(..length);
        self.placed.push_back(group);
    }

    /// Gives an input its place in a span. The analysis of its base view may be `known` already.
    /// A second view is analysed against the same pictures.
    fn place(&mut self, span: Span, picture: usize, known: Option<Analysis>) -> Placed<S> {
        let (dsp, (past, future, layer)) = (self.stream.dsp, span);
        let pyramids = |index: usize| Arc::clone(&self.inputs[index].pyramids);
        let own = pyramids(picture);
        let references =
            [past, future].map(|index| (picture as i32 - index as i32, pyramids(index)));
        let (size, leader) = (self.stream.sequence.visible, self.link.hear());
        let frames = (self.stream.needs.bits).then(|| {
            [picture, past, future].map(|index| Arc::clone(&self.inputs[index].sources[0]))
        });
        let analyse = move || {
            let reference = |span: i32, view: usize| &*references[usize::from(span < 0)].1[view];
            let mut base = known.unwrap_or_else(|| match leader {
                Some(Cue::Motion(leader, full)) => {
                    follow::analyse(dsp, (&own[0], size), (&leader[0], full), |span| {
                        reference(span, 0)
                    })
                }
                _ => {
                    let [past, future] = references
                        .each_ref()
                        .map(|(span, views)| (*span, &*views[0]));
                    Analysis::inter(dsp, &own[0], past, Some(future))
                }
            });
            if let Some([own, past, future]) = frames {
                base.probes = probes::probe(
                    dsp,
                    (own.index, &own.frame),
                    &base,
                    [&past.frame, &future.frame],
                );
            }
            let second = own.get(1).map(|second| {
                second_view::analyse(dsp, second, (&own[0], &base), |span| reference(span, 1))
            });
            [base].into_iter().chain(second).map(Arc::new).collect()
        };
        let analyses = Arc::new(Analyses::new(Box::new(analyse)));
        self.link.tell(&Cue::Motion(Arc::clone(&analyses), size));
        let pending = Arc::downgrade(&analyses);
        self.chores.push(Box::new(move || {
            if let Some(analyses) = pending.upgrade() {
                LazyLock::force(&analyses);
            }
        }));
        let input = &self.inputs[picture];
        Placed {
            sources: input.sources.clone(),
            analyses,
            poc: input.poc,
            layer,
            is_reference: layer == 0 || future - past > 2,
        }
    }
}

/// The inputs that one between them is predicted from, and its layer. An anchor ends its span.
type Span = (usize, usize, u8);

/// Lists the spans within one, in decoding order.
fn bisect(past: usize, future: usize, layer: u8, spans: &mut Vec<Span>) {
    if future - past > 1 {
        spans.push((past, future, layer));
        bisect(past, past.midpoint(future), layer + 1, spans);
        bisect(past.midpoint(future), future, layer + 1, spans);
    }
}
