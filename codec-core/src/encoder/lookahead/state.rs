//! The lookahead's state: three queues, of pictures that wait for scenecut detection, of those
//! that have no place in a mini-GOP yet, and of mini-GOPs that wait to be planned.

use std::{collections::VecDeque, mem, sync::Arc};

use super::{costs::LazyAnalyses, ladder::LadderLink, lowres::Lowres, scenecut::SceneCutDetector};
use crate::{
    Sample,
    encoder::shared::{Pool, Pooled, SourcePicture, Stream},
    motion::Poc,
    picture::Frame,
};

/// Work whose result the caller's thread will soon need. Any thread may run it. If none has, the
/// caller's thread does the work when it needs the result.
pub type LookaheadTask = Box<dyn FnOnce() + Send>;

/// The lowres copy of each view of one picture.
type LowresViews = Arc<[Pooled<Lowres>]>;

/// A picture that has no place in a mini-GOP yet.
pub struct UnplacedPicture<S> {
    /// One for each view. The base view alone decides on keyframes and mini-GOPs.
    pub(super) sources: Vec<Arc<SourcePicture<S>>>,
    pub(super) lowres: LowresViews,
    /// These two are set when it leaves [`Lookahead::unclassified`].
    pub(super) poc: Poc,
    pub(super) is_flash: bool,
}

/// A picture that has a place in a mini-GOP. It waits until cutree has seen enough of the pictures
/// that will refer to it.
pub struct PlacedPicture<S> {
    /// One for each view.
    pub(super) sources: Vec<Arc<SourcePicture<S>>>,
    pub(super) analyses: Arc<LazyAnalyses>,
    pub(super) poc: Poc,
    pub(super) temporal_layer: u8,
    pub(super) is_reference: bool,
}

pub struct Lookahead<S> {
    pub(super) stream: Arc<Stream<S>>,
    pub(super) frame_pool: Pool<Frame<S>>,
    pub(super) lowres_pool: Pool<Lowres>,
    pub(super) scenecut: SceneCutDetector,
    pub link: LadderLink,
    /// The latest two pictures, nearest first, if XPSNR is measured.
    pub(super) recent: [Option<Arc<SourcePicture<S>>>; 2],
    pub(super) received: u64,
    pub(super) tasks: Vec<LookaheadTask>,
    pub(super) unclassified: VecDeque<UnplacedPicture<S>>,
    /// The last anchor, and then the pictures after it.
    pub(super) unplaced: VecDeque<UnplacedPicture<S>>,
    /// Mini-GOPs, each in decoding order. A keyframe is one by itself.
    pub(super) placed: VecDeque<Vec<PlacedPicture<S>>>,
}

impl<S: Sample> Lookahead<S> {
    pub fn new(stream: Arc<Stream<S>>, link: LadderLink) -> Self {
        Self {
            stream,
            frame_pool: Pool::default(),
            lowres_pool: Pool::default(),
            scenecut: SceneCutDetector::default(),
            link,
            recent: [None, None],
            received: 0,
            tasks: Vec::new(),
            unclassified: VecDeque::new(),
            unplaced: VecDeque::new(),
            placed: VecDeque::new(),
        }
    }

    /// The tasks that have been queued since the last call.
    pub fn take_tasks(&mut self) -> Vec<LookaheadTask> {
        mem::take(&mut self.tasks)
    }
}
