//! A picture that is ready for the scheduler: its plan, and the slots through which it gets its
//! references and hands on its own reconstruction.

use std::sync::{Arc, OnceLock};

use super::weights;
use crate::{
    Sample,
    encoder::{
        filter::mctf,
        shared::{PicturePlan, Pooled, QpMap, Stream},
    },
    motion::{Poc, StoredMotion},
    picture::Frame,
    syntax::slice::{Collocated, Slice},
};

/// A finished picture, as later ones see it.
pub struct Reference<S> {
    pub(super) frame: Pooled<Frame<S>>,
    pub(super) motion: StoredMotion,
}

/// Filled when its picture has been encoded.
pub type ReferenceSlot<S> = Arc<OnceLock<Reference<S>>>;

pub struct PictureJob<S> {
    pub plan: PicturePlan<S>,
    pub lists: [Vec<(Poc, ReferenceSlot<S>)>; 2],
    /// The pictures that the DPB holds meanwhile: the reference picture set.
    pub rps: Vec<Poc>,
    /// Where the result goes, if other pictures may refer to it.
    pub output: Option<ReferenceSlot<S>>,
    /// The output of MCTF, which is encoded in place of the source.
    pub filtered: Option<Pooled<Frame<S>>>,
    /// The VBV's size limit.
    pub max_bytes: usize,
    /// What the VBV adds to the planned QPs for the first encode.
    pub qp_offset: f32,
}

impl<S: Sample> PictureJob<S> {
    /// Makes the base view's picture the last reference of each list. A keyframe has one list.
    pub fn add_inter_view_reference(&mut self, base: &mut Self) {
        let (poc, slot) = (self.plan.poc, base.output.get_or_insert_default());
        let lists = if poc == Poc(0) { 1 } else { 2 };
        for list in &mut self.lists[..lists] {
            list.push((poc, Arc::clone(slot)));
        }
    }

    /// Whether the job's next step can run. MCTF needs no references.
    pub fn is_ready(&self) -> bool {
        let encoded = |(_, slot): &(Poc, ReferenceSlot<S>)| slot.get().is_some();
        self.needs_mctf() || self.lists.iter().flatten().all(encoded)
    }

    pub fn needs_mctf(&self) -> bool {
        self.plan.mctf.is_some()
    }

    pub fn run_mctf(&mut self, stream: &Stream<S>) {
        let mctf = self.plan.mctf.take();
        self.filtered = mctf.map(|mctf| mctf::filter(stream, &self.plan, mctf));
    }

    /// Its references must be encoded.
    pub(super) fn slice(&self, stream: &Stream<S>, qp_map: &QpMap) -> Slice {
        let plan = &self.plan;
        // In a loss-resilient stream, reference pictures do without temporal motion prediction. The
        // others may use it, as they cannot pass wrong motion on.
        let isolated = stream.config.loss_resilient && plan.is_reference;
        let is_temporal = |&(poc, _): &(Poc, _)| poc != plan.poc;
        let last_list = self
            .lists
            .iter()
            .rposition(|list| list.first().is_some_and(is_temporal));
        let frames = self.lists.each_ref().map(|list| {
            let each = list.iter().map(|(poc, slot)| (*poc, &*slot.wait().frame));
            each.collect()
        });
        Slice {
            layer: plan.view,
            poc: plan.poc,
            is_reference: plan.is_reference,
            lists: self
                .lists
                .each_ref()
                .map(|list| list.iter().map(|&(poc, _)| poc).collect()),
            rps: self.rps.clone(),
            collocated: last_list
                .filter(|_| !isolated)
                .map(|list| Collocated { list, reference: 0 }),
            merge_candidates: stream.switches.merge_candidates,
            weights: weights::choose(plan, frames),
            qp: qp_map.slice_qp(),
        }
    }
}
