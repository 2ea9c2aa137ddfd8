//! The list type for merge and AMVP candidates, of which the stream selects one by its index.

use std::ops::Deref;

use super::{Motion, Mv};
use crate::syntax::unit::CandidateIndex;

pub type MergeList = Candidates<Motion>;
pub type AmvpList = Candidates<Mv>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Candidates<T> {
    entries: [T; CAPACITY],
    len: u8,
    /// The list length that the index's binarisation assumes, if that is more than `len`.
    slots: u8,
    /// Bit `i` is set if entry `i` is tainted: it depends on another picture's motion.
    tainted: u8,
}

const CAPACITY: usize = 5;

impl<T: Copy + Default + PartialEq> Candidates<T> {
    #[inline(always)]
    pub fn of<const N: usize>(entries: [T; N]) -> Self {
        let mut list = Self::default();
        entries.into_iter().for_each(|entry| list.push(entry));
        list
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len() == CAPACITY
    }

    /// Appends to a list that is not full.
    #[inline(always)]
    pub fn push(&mut self, entry: T) {
        self.entries[usize::from(self.len)] = entry;
        self.len += 1;
    }

    pub fn push_tainted(&mut self, entry: T) {
        self.tainted |= 1 << self.len;
        self.push(entry);
    }

    /// Appends `entry` if there is room and the list does not have it.
    pub fn push_new(&mut self, entry: T) {
        if !self.is_full() && !has(self, entry) {
            self.push(entry);
        }
    }

    /// Inserts an untainted entry at `index`, unless that is beyond the capacity. A full list loses
    /// its last entry.
    pub fn insert(&mut self, index: usize, entry: T) {
        if index < CAPACITY {
            self.entries.copy_within(index..CAPACITY - 1, index + 1);
            self.entries[index] = entry;
            self.len += u8::from(!self.is_full());
        }
    }

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len as u8);
    }

    /// Makes the index's binarisation that of a full list, whatever the real length.
    pub fn with_fixed_length(self) -> Self {
        let slots = CAPACITY as u8;
        Self { slots, ..self }
    }

    #[inline(always)]
    fn highest_index(&self) -> usize {
        usize::from(self.len.max(self.slots)) - 1
    }

    #[inline(always)]
    pub fn choice(&self, index: usize) -> CandidateIndex {
        CandidateIndex::new(index, self.highest_index(), self.tainted >> index & 1 != 0)
    }

    /// Calls `choose` with the highest index that can be coded, and returns the entry at the index
    /// that it gives. `None` if that slot is empty.
    pub fn pick(&self, choose: impl FnOnce(usize) -> usize) -> Option<(CandidateIndex, T)> {
        let index = choose(self.highest_index());
        Some((self.choice(index), *self.get(index)?))
    }

    /// The first two entries, or the only one twice.
    #[inline(always)]
    pub fn leading_pair(&self) -> [T; 2] {
        [self.entries[0], self.entries[usize::from(self.len > 1)]]
    }

    /// Each entry with its [`CandidateIndex`]. Duplicates are left out, since a higher index for the same
    /// motion only costs more bits.
    #[inline(always)]
    pub fn distinct(&self) -> impl Iterator<Item = (CandidateIndex, T)> {
        self.iter()
            .enumerate()
            .filter(|&(index, entry)| !self[..index].contains(entry))
            .map(|(index, &entry)| (self.choice(index), entry))
    }
}

impl<T> Deref for Candidates<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.entries[..self.len.into()]
    }
}

/// Compares two candidates while pruning a list. The `lab` feature counts these calls.
#[inline(always)]
pub fn same<T: PartialEq>(a: T, b: T) -> bool {
    #[cfg(feature = "lab")]
    tally::COMPARISONS.set(tally::COMPARISONS.get() + 1);
    a == b
}

/// Whether `entries` contains `entry`. It stops at the first match, and each comparison counts as
/// pruning.
pub fn has<T: Copy + PartialEq>(entries: &[T], entry: T) -> bool {
    entries.iter().any(|&other| same(other, entry))
}

#[cfg(feature = "lab")]
pub mod tally {
    use std::cell::Cell;

    thread_local! {
        pub(super) static COMPARISONS: Cell<u64> = const { Cell::new(0) };
    }

    /// The result of `derive`, and how many comparisons it made in pruning.
    pub fn counted<T>(derive: impl FnOnce() -> T) -> (T, u64) {
        let before = COMPARISONS.get();
        let result = derive();
        (result, COMPARISONS.get() - before)
    }
}
