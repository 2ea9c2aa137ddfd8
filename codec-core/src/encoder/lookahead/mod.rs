//! Looks at pictures before they are encoded: places keyframes, shapes each mini-GOP, finds
//! starting motion, and works out how much of the future each block is the source of.

mod analysis;
mod motion;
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
pub use motion::{DIAMOND, Match, vectors};
pub use pyramid::Pyramid;

use self::scene::CutDetector;
use super::{
    picture::Stream,
    pool::{Pool, Pooled},
    prefilter::SOURCE_MARGIN,
    rate::QpMap,
    scheduler::Chore,
};
use crate::{
    Picture, Sample,
    motion::Poc,
    picture::{Frame, Plane},
    syntax::nal::Layer,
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
}

/// A picture that the look-ahead is done with.
pub struct Plan<S> {
    pub view: Layer,
    pub source: Arc<Source<S>>,
    pub poc: Poc,
    /// The depth in the pyramid: 0 for keyframes and for anchors, the last pictures of mini-GOPs.
    pub layer: u8,
    pub is_reference: bool,
    pub analysis: Arc<Analysis>,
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
    received: u64,
    chores: Vec<Chore>,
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
            let index = self.received;
            (Arc::new(Source { index, frame }), pyramid)
        };
        let (sources, pyramids): (Vec<_>, Vec<_>) = views.map(copy).unzip();

        let continued = self.inputs.back().filter(|last| {
            let cut = self.cuts.is_cut(dsp, &pyramids[0], &last.pyramids[0]);
            !cut && last.poc.0 + 1 < self.stream.config.keyframe_interval as i32
        });
        let poc = Poc(continued.map_or(0, |last| last.poc.0 + 1));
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

    /// The views of each picture of the next mini-GOP, in decoding order, once enough of what
    /// follows it is known. It is `at_end` after the last [`place_all`](Self::place_all).
    pub fn next_mini_gop(&mut self, at_end: bool) -> Option<Vec<Vec<Plan<S>>>> {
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
        for picture in self
            .placed
            .iter()
            .take(groups)
            .rev()
            .flat_map(|group| group.iter().rev())
        {
            LazyLock::force(&picture.analyses);
        }
        let mut by_view: Vec<_> = (self.stream.sequence.layers().iter())
            .map(|&view| self.treatments(view, groups, closed).into_iter())
            .collect();
        let plans = |placed: Placed<S>| {
            let views = self
                .stream
                .sequence
                .layers()
                .iter()
                .zip(placed.sources)
                .zip(placed.analyses.iter().cloned());
            views
                .zip(by_view.iter_mut().flat_map(Iterator::next))
                .map(|(((&view, source), analysis), (qps, neighbours))| Plan {
                    view,
                    source,
                    poc: placed.poc,
                    layer: placed.layer,
                    is_reference: placed.is_reference,
                    analysis,
                    qps,
                    neighbours,
                })
                .collect()
        };
        Some(self.placed.pop_front()?.into_iter().map(plans).collect())
    }

    /// For one view of each picture of the first mini-GOP: its QPs, and what it is pre-filtered with.
    /// Both follow from the first `groups` mini-GOPs, into which nothing refers if they are `closed`.
    fn treatments(
        &self,
        view: Layer,
        groups: usize,
        closed: bool,
    ) -> Vec<(QpMap, Vec<Arc<Source<S>>>)> {
        let (config, view) = (&self.stream.config, view as usize);
        let pictures = |groups| self.placed.iter().take(groups).flatten();
        let window: Vec<_> = pictures(groups)
            .map(|picture| (picture.poc, &*picture.analyses[view]))
            .collect();
        let importance = propagation::importance(&window, config.crf, closed);
        let radius = if config.prefilter {
            self.stream.switches.prefilter_radius as u64
        } else {
            0
        };
        let treatment = |(picture, importance): (&Placed<S>, _)| {
            // A keyframe has neighbours on one side only, and so looks twice as far.
            let reach = match (picture.layer, picture.poc) {
                (1.., _) => 0,
                (0, Poc(0)) => 2 * radius,
                (0, _) => radius,
            };
            let index = picture.sources[view].index;
            let neighbours = pictures(groups.min(2))
                .map(|other| &other.sources[view])
                .filter(|other| (1..=reach).contains(&other.index.abs_diff(index)));
            let qps = QpMap::new(config.crf, &importance, BLOCK);
            (qps, neighbours.cloned().collect())
        };
        pictures(1).zip(importance).map(treatment).collect()
    }

    pub fn place_all(&mut self) {
        while self.inputs.len() > 1 {
            self.place_mini_gop();
        }
    }

    /// Makes a mini-GOP of the first inputs after the last anchor.
    fn place_mini_gop(&mut self) {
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
        let mut spans = Vec::new();
        bisect(0, length, 1, &mut spans);
        let mut group = vec![self.place((0, length, 0), length, Some(anchor))];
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
        let analyse = move || {
            let [past, future] = references
                .each_ref()
                .map(|(span, views)| (*span, &*views[0]));
            let base = known.unwrap_or_else(|| Analysis::inter(dsp, &own[0], past, Some(future)));
            let second = own.get(1).map(|second| {
                let reference = |span: i32| &*references[usize::from(span < 0)].1[1];
                second_view::analyse(dsp, second, (&own[0], &base), reference)
            });
            [base].into_iter().chain(second).map(Arc::new).collect()
        };
        let analyses = Arc::new(Analyses::new(Box::new(analyse)));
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
