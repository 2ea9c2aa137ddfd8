//! The encoder's model of the decoded picture buffer: what is kept, and what each picture refers to.

use std::{cmp::Reverse, sync::Arc};

use super::{
    lookahead::Plan,
    picture::{Job, ReferenceSlot},
};
use crate::{motion::Poc, syntax::parameter_sets::MAX_REFERENCES};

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
            filtered: None,
            allowance: usize::MAX,
            raised: 0.0,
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
