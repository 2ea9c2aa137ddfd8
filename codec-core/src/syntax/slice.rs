//! A slice's parameters, and the writing of its header (7.3.6). Every picture is one slice.

use super::{
    Qp,
    bits::BitWriter,
    contexts::Contexts,
    nal::{Layer, NalType},
    parameter_sets::{DEFAULT_LIST_LENGTH, INITIAL_QP, POC_BITS},
    weights::WeightTable,
};
use crate::motion::Poc;

/// slice_type (table 7-7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SliceType {
    B = 0,
    P = 1,
    I = 2,
}

#[derive(Clone, Debug)]
pub struct Slice {
    pub layer: Layer,
    pub poc: Poc,
    pub is_reference: bool,
    /// The reference picture lists L0 and L1. An entry with the slice's own POC is the inter-layer
    /// reference: the base view's picture, which counts as a long-term reference.
    pub lists: [Vec<Poc>; 2],
    /// The reference picture set (RPS), in display order: all pictures that stay in the DPB for
    /// reference, whether or not this picture uses them.
    pub rps: Vec<Poc>,
    /// The co-located picture for temporal motion vector prediction (TMVP), if the slice enables
    /// it.
    pub collocated: Option<Collocated>,
    pub merge_candidates: usize,
    /// Set if any reference has a weight that changes it.
    pub weights: Option<WeightTable>,
    pub qp: Qp,
}

/// The co-located picture's list and reference index.
#[derive(Clone, Copy, Debug)]
pub struct Collocated {
    pub list: usize,
    pub reference: usize,
}

impl Slice {
    pub fn kind(&self) -> SliceType {
        match self.lists.each_ref().map(Vec::is_empty) {
            [true, _] => SliceType::I,
            [false, true] => SliceType::P,
            [false, false] => SliceType::B,
        }
    }

    /// Holds only for our encoder's streams, in which exactly the IDR pictures have POC 0.
    fn is_idr(&self) -> bool {
        self.poc == Poc(0)
    }

    pub fn nal_type(&self) -> NalType {
        match (self.is_idr(), self.is_reference) {
            (true, _) => NalType::Idr,
            (_, true) => NalType::TrailingReference,
            (_, false) => NalType::Trailing,
        }
    }

    pub fn collocated_poc(&self) -> Option<Poc> {
        let Collocated { list, reference } = self.collocated?;
        Some(self.lists[list][reference])
    }

    /// The *POC distance* of a reference: the current POC minus its POC. It is negative for a later
    /// picture, and 0 for the base view.
    #[inline(always)]
    pub fn poc_distance(&self, list: usize, reference: usize) -> i32 {
        self.poc - self.lists[list][reference]
    }

    /// The reference index of the base view's picture in a list.
    #[inline(always)]
    pub fn base_view(&self, list: usize) -> Option<usize> {
        self.lists[list].iter().position(|&poc| poc == self.poc)
    }

    /// How many reference indices are valid in all of the slice's lists.
    pub fn common_references(&self) -> usize {
        match self.lists.each_ref().map(Vec::len) {
            [only, 0] => only,
            [first, second] => first.min(second),
        }
    }

    /// NoBackwardPredFlag (8.5.3.2.9): no reference follows this picture in display order.
    #[inline(always)]
    pub fn no_backward_pred(&self) -> bool {
        let earlier = |&poc: &Poc| poc <= self.poc;
        self.lists[1].iter().all(earlier) && self.lists[0].iter().all(earlier)
    }

    /// The CABAC contexts at the start of the slice data.
    pub fn contexts(&self) -> Contexts {
        Contexts::new(self.kind(), self.qp)
    }

    pub fn header(&self) -> Vec<u8> {
        let (kind, mut w) = (self.kind(), BitWriter::default());
        w.flag(true); // first_slice_segment_in_pic_flag
        if self.is_idr() {
            w.flag(false); // no_output_of_prior_pics_flag
        }
        w.unsigned(self.layer as usize); // slice_pic_parameter_set_id
        w.unsigned(kind as usize);
        if !self.is_idr() || self.layer == Layer::Second {
            w.bits(self.poc.0 as u64, POC_BITS);
        }
        if !self.is_idr() {
            w.flag(false); // short_term_ref_pic_set_sps_flag
            self.reference_picture_set(&mut w);
            w.flag(self.collocated.is_some()); // slice_temporal_mvp_enabled_flag
        }
        w.flag(true); // slice_sao_luma_flag
        w.flag(true); // slice_sao_chroma_flag
        if kind != SliceType::I {
            self.prediction_settings(&mut w);
        }
        w.signed(self.qp.get() - INITIAL_QP);
        w.finish()
    }

    /// st_ref_pic_set (7.3.7).
    fn reference_picture_set(&self, w: &mut BitWriter) {
        let (past, future) = self
            .rps
            .split_at(self.rps.partition_point(|&poc| poc < self.poc));
        w.unsigned(past.len());
        w.unsigned(future.len());
        let mut outwards = |pictures: &mut dyn Iterator<Item = &Poc>| {
            let mut previous = self.poc;
            for &poc in pictures {
                w.unsigned((poc - previous).unsigned_abs() as usize - 1);
                w.flag(self.lists.iter().any(|list| list.contains(&poc)));
                previous = poc;
            }
        };
        outwards(&mut past.iter().rev());
        outwards(&mut future.iter());
    }

    fn prediction_settings(&self, w: &mut BitWriter) {
        let lengths = self.lists.iter().map(Vec::len).filter(|&length| length > 0);
        let overridden = lengths.clone().any(|length| length != DEFAULT_LIST_LENGTH);
        w.flag(overridden);
        if overridden {
            lengths.for_each(|length| w.unsigned(length - 1));
        }
        if self.layer == Layer::Second {
            self.list_modification(w);
        }
        if self.kind() == SliceType::B {
            w.flag(false); // mvd_l1_zero_flag
        }
        if let Some(Collocated { list, reference }) = self.collocated {
            if self.kind() == SliceType::B {
                w.flag(list == 0);
            }
            if self.lists[list].len() > 1 {
                w.unsigned(reference);
            }
        }
        match &self.weights {
            Some(weights) => weights.write(w),
            None => WeightTable::unit(self.lists.each_ref().map(Vec::len)).write(w),
        }
        w.unsigned(5 - self.merge_candidates);
    }

    /// ref_pic_lists_modification (7.3.6.2). The base layer's lists are always in the default order.
    fn list_modification(&self, w: &mut BitWriter) {
        let mut pictures = self.lists.concat();
        pictures.sort();
        pictures.dedup();
        for (list, entries) in self.lists.iter().enumerate() {
            if pictures.len() > 1 && !entries.is_empty() {
                sort_in_default_order(&mut pictures, self.poc, list);
                let is_modified = !pictures.starts_with(entries);
                w.flag(is_modified);
                for entry in entries.iter().filter(|_| is_modified) {
                    let place = pictures.iter().take_while(|&poc| poc != entry).count();
                    w.bits(place as u64, pictures.len().next_power_of_two().ilog2());
                }
            }
        }
    }
}

/// Sorts the references of picture `current` into the default order of `list` (8.3.4 and F.8.3.4).
pub fn sort_in_default_order(pictures: &mut [Poc], current: Poc, list: usize) {
    pictures.sort_by_key(|&poc| {
        // The ranks of earlier pictures, of the base view's picture, and of later pictures.
        let groups = [[0, 1, 2], [1, 2, 0]][list];
        let distance = poc - current;
        (groups[(distance.signum() + 1) as usize], distance.abs())
    });
}
