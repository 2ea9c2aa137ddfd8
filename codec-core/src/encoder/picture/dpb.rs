//! The encoder's model of the DPB (decoded picture buffer): which pictures are kept, and which make
//! up each picture's reference lists. A list holds the nearest usable pictures in its direction.

use std::{cmp::Reverse, sync::Arc};

use super::job::{PictureJob, ReferenceSlot};
use crate::{
    encoder::shared::{PicturePlan, is_low_temporal_layer},
    motion::Poc,
    syntax::parameter_sets::MAX_REFERENCES,
};

struct Entry<S> {
    poc: Poc,
    temporal_layer: u8,
    slot: ReferenceSlot<S>,
}

pub struct Dpb<S> {
    /// In display order.
    entries: Vec<Entry<S>>,
    list_length: usize,
}

impl<S> Dpb<S> {
    pub fn new(list_length: usize) -> Self {
        Self {
            entries: Vec::new(),
            list_length,
        }
    }

    /// Gives the next picture in decoding order its references.
    pub fn job(&mut self, plan: PicturePlan<S>) -> PictureJob<S> {
        let (poc, temporal_layer) = (plan.poc, plan.temporal_layer);
        if poc == Poc(0) {
            self.entries.clear();
        }
        self.evict(poc);
        let rps = self.entries.iter().map(|entry| entry.poc).collect();

        // Above the low temporal layers, a picture never refers to its own temporal layer or a
        // higher one. So all pictures of one such temporal layer can be encoded at once.
        let (past, future) = self
            .entries
            .split_at(self.entries.partition_point(|entry| entry.poc < poc));
        let usable = |entry: &&Entry<S>| {
            entry.temporal_layer < temporal_layer || is_low_temporal_layer(entry.temporal_layer)
        };
        let past: Vec<_> = past
            .iter()
            .rev()
            .filter(usable)
            .take(self.list_length)
            .collect();
        let future: Vec<_> = future
            .iter()
            .filter(usable)
            .take(self.list_length)
            .collect();
        let list = |entries: &[&Entry<S>]| -> Vec<_> {
            entries
                .iter()
                .map(|entry| (entry.poc, Arc::clone(&entry.slot)))
                .collect()
        };
        // An anchor with two earlier pictures has them in both lists, so that it can average them.
        let lists = [
            list(&past),
            list(if future.is_empty() && past.len() > 1 {
                &past
            } else {
                &future
            }),
        ];

        let output = plan.is_reference.then(ReferenceSlot::default);
        if let Some(slot) = &output {
            let index = self.entries.partition_point(|entry| entry.poc < poc);
            self.entries.insert(
                index,
                Entry {
                    poc,
                    temporal_layer,
                    slot: Arc::clone(slot),
                },
            );
        }
        PictureJob {
            plan,
            lists,
            rps,
            output,
            filtered: None,
            max_bytes: usize::MAX,
            qp_offset: 0.0,
        }
    }

    /// Drops pictures until the rest fit the DPB: those of the highest temporal layer first, and
    /// among equals the oldest. The nearest earlier picture and all later ones are still needed.
    fn evict(&mut self, current: Poc) {
        while self.entries.len() > MAX_REFERENCES {
            let evictable = self.entries.partition_point(|entry| entry.poc < current) - 1;
            let eviction_order =
                |&index: &usize| (self.entries[index].temporal_layer.max(1), Reverse(index));
            let victim = (0..evictable)
                .max_by_key(eviction_order)
                .expect("a pyramid never needs more than the buffer holds");
            self.entries.remove(victim);
        }
    }
}
