//! The encoder's model of the decoded picture buffer: what is kept, and what each picture refers to.

use std::{cmp::Reverse, sync::Arc};

use super::{
    lookahead::Plan,
    picture::{Job, ReferenceSlot},
};
use crate::{motion::Poc, syntax::parameter_sets::MAX_REFERENCES};

/// Whether pictures with only earlier references use both lists, and so bi-prediction.
const BI_ANCHORS: bool = true;

struct Entry<S> {
    poc: Poc,
    layer: u8,
    slot: ReferenceSlot<S>,
}

pub struct ReferenceBuffer<S> {
    /// In display order.
    entries: Vec<Entry<S>>,
    list_length: usize,
}

impl<S> ReferenceBuffer<S> {
    pub fn new(list_length: usize) -> Self {
        Self {
            entries: Vec::new(),
            list_length,
        }
    }

    /// Gives the next picture in decoding order its references.
    pub fn job(&mut self, plan: Plan<S>) -> Job<S> {
        let (poc, layer) = (plan.poc, plan.layer);
        if poc == Poc(0) {
            self.entries.clear();
        }
        self.make_room(poc);
        let retained = self.entries.iter().map(|entry| entry.poc).collect();

        // Leaning only on lower layers leaves the pictures of one layer free to be encoded at once.
        let (past, future) = self
            .entries
            .split_at(self.entries.partition_point(|entry| entry.poc < poc));
        let usable = |entry: &&Entry<S>| entry.layer < layer || entry.layer <= 1;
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
        let list = |near: &[&Entry<S>], far: &[&Entry<S>]| -> Vec<_> {
            near.iter()
                .chain(far)
                .take(self.list_length)
                .map(|entry| (entry.poc, Arc::clone(&entry.slot)))
                .collect()
        };
        let bi = !future.is_empty() || BI_ANCHORS && past.len() > 1;
        let lists = [
            list(&past, &future),
            if bi { list(&future, &past) } else { Vec::new() },
        ];

        let output = plan.is_reference.then(ReferenceSlot::default);
        if let Some(slot) = &output {
            let place = self.entries.partition_point(|entry| entry.poc < poc);
            self.entries.insert(
                place,
                Entry {
                    poc,
                    layer,
                    slot: Arc::clone(slot),
                },
            );
        }
        Job {
            plan,
            lists,
            retained,
            output,
        }
    }

    /// Drops what exceeds the buffer. The nearest earlier picture and all later ones are still needed.
    fn make_room(&mut self, current: Poc) {
        while self.entries.len() > MAX_REFERENCES {
            let spare = self.entries.partition_point(|entry| entry.poc < current) - 1;
            let useless = |&index: &usize| (self.entries[index].layer.max(1), Reverse(index));
            let victim = (0..spare)
                .max_by_key(useless)
                .expect("a pyramid never needs more than the buffer holds");
            self.entries.remove(victim);
        }
    }
}
