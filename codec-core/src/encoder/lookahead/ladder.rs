//! Analysis reuse in a ladder: the smaller renditions follow the largest. They take its keyframes,
//! mini-GOPs and CRFs, and search only around its vectors, scaled to their size.

use std::sync::{
    Arc,
    mpsc::{Receiver, Sender},
};

use super::{
    costs::{self, LazyAnalyses, Matched},
    lowres::Lowres,
    motion::vectors_near,
    scenecut::Transition,
};
use crate::{
    dsp::Dsp,
    encoder::shared::Analysis,
    motion::Mv,
    picture::{Grid, Size},
};

/// A decision that the leader passes on. All renditions reach their decisions in the same order,
/// and the leader runs first, so a follower finds each one waiting.
#[derive(Clone)]
pub enum LadderDecision {
    Transition(Transition),
    MiniGopLength(usize),
    /// A picture's analysis, and the size of the leader's pictures.
    Motion(Arc<LazyAnalyses>, Size),
    Crf(f32),
}

/// A rendition's part in a ladder. A stream by itself is a leader without followers.
pub enum LadderLink {
    Leader(Vec<Sender<LadderDecision>>),
    Follower(Receiver<LadderDecision>),
}

impl Default for LadderLink {
    fn default() -> Self {
        Self::Leader(Vec::new())
    }
}

impl LadderLink {
    /// The leader's next decision, unless this is the leader.
    pub fn receive(&self) -> Option<LadderDecision> {
        match self {
            Self::Leader(_) => None,
            Self::Follower(decisions) => decisions.try_recv().ok(),
        }
    }

    pub fn send(&self, decision: &LadderDecision) {
        if let Self::Leader(followers) = self {
            // Followers are dropped only with their leader.
            followers
                .iter()
                .for_each(|follower| drop(follower.send(decision.clone())));
        }
    }
}

/// Analyses a picture of `size`, searching only around the `leader`'s vectors. `reference` returns
/// the picture at a POC distance.
pub fn analyse<'a>(
    dsp: Dsp,
    (picture, size): (&Lowres, Size),
    (leader, full): (&Analysis, Size),
    reference: impl Fn(i32) -> &'a Lowres,
) -> Analysis {
    let mut analysis = costs::intra(dsp, picture);
    let blocks = analysis.blocks.size();
    let (across, down) = (size.w as f32 / full.w as f32, size.h as f32 / full.h as f32);
    let counterpart = |block: usize, scale: f32| ((block as f32 + 0.5) / scale) as usize;
    let shrunk =
        |part: i16, scale: f32| (f32::from(part) * scale + 0.5_f32.copysign(part.into())) as i16;
    let search_list = |list: usize| {
        let poc_distance =
            Some(leader.poc_distances[list]).filter(|&poc_distance| poc_distance != 0)?;
        let vectors = Grid::from_fn(blocks, |x, y| {
            let mv = leader
                .blocks
                .nearest(counterpart(x, across), counterpart(y, down))
                .vectors[list];
            Mv::new(shrunk(mv.x, across), shrunk(mv.y, down))
        });
        let search =
            |faded: &Lowres| vectors_near(dsp, picture, faded, |x, y| vectors.nearest(x, y));
        Some(Matched::new(
            (poc_distance, reference(poc_distance)),
            leader.fades[list],
            search,
        ))
    };
    costs::add_references(
        &mut analysis,
        dsp,
        picture,
        (0..2).filter_map(search_list).collect(),
    );
    analysis
}
