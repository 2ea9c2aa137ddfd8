//! Lets the smaller renditions of a ladder follow the largest. They take its keyframes and
//! mini-GOPs, and borrow its motion as a second view does that of its base.

use std::sync::{
    Arc,
    mpsc::{Receiver, Sender},
};

use super::{Analyses, Analysis, Pyramid, motion::vectors_near};
use crate::{
    dsp::Dsp,
    motion::Mv,
    picture::{Grid, Size},
};

/// A decision. All renditions come to theirs in the same order, and the leader comes first.
#[derive(Clone)]
pub enum Cue {
    Keyframe(bool),
    Length(usize),
    /// With the size of the leader's pictures.
    Motion(Arc<Analyses>, Size),
    Crf(f32),
}

pub enum Link {
    Leads(Vec<Sender<Cue>>),
    Follows(Receiver<Cue>),
}

impl Default for Link {
    fn default() -> Self {
        Self::Leads(Vec::new())
    }
}

impl Link {
    /// The leader's next decision, unless this is the leader.
    pub fn hear(&self) -> Option<Cue> {
        match self {
            Self::Leads(_) => None,
            Self::Follows(cues) => cues.try_recv().ok(),
        }
    }

    pub fn tell(&self, cue: &Cue) {
        if let Self::Leads(followers) = self {
            // Followers are dropped only with their leader.
            followers
                .iter()
                .for_each(|follower| drop(follower.send(cue.clone())));
        }
    }
}

/// Analyses a picture of `size`, searching only around the `leader`'s vectors.
/// `reference` gives the picture that many back.
pub fn analyse<'a>(
    dsp: Dsp,
    (picture, size): (&Pyramid, Size),
    (leader, full): (&Analysis, Size),
    reference: impl Fn(i32) -> &'a Pyramid,
) -> Analysis {
    let mut analysis = Analysis::intra(dsp, picture);
    let blocks = analysis.blocks.size();
    let (across, down) = (size.w as f32 / full.w as f32, size.h as f32 / full.h as f32);
    let counterpart = |block: usize, scale: f32| ((block as f32 + 0.5) / scale) as usize;
    let shrunk =
        |part: i16, scale: f32| (f32::from(part) * scale + 0.5_f32.copysign(part.into())) as i16;
    let follow = |list: usize| {
        let span = Some(leader.spans[list]).filter(|&span| span != 0)?;
        let vectors = Grid::from_fn(blocks, |x, y| {
            let mv = leader
                .blocks
                .nearest(counterpart(x, across), counterpart(y, down))
                .vectors[list];
            Mv::new(shrunk(mv.x, across), shrunk(mv.y, down))
        });
        let vectors = vectors_near(dsp, picture, reference(span), |x, y| vectors.nearest(x, y));
        Some((span, reference(span), vectors))
    };
    analysis.predict_from(dsp, picture, (0..2).filter_map(follow).collect());
    analysis
}
