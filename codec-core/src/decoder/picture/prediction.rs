//! Parses a CU's intra modes or PUs (7.3.8.5, 7.3.8.6 and 7.3.8.9), and motion-compensates the PUs.
//! Intra prediction runs for each transform block, in `transform`.

use std::array;

use super::{PictureDecoder, cabac::CabacDecoder};
use crate::{
    Sample,
    decoder::{Result, malformed},
    motion::{Motion, Mv, PredictionBlock, Predictor},
    picture::Square,
    syntax::{
        CELL, CELL_LOG2, CTB_LOG2, contexts as ctx,
        slice::SliceType,
        unit::{
            CandidateIndex, IntraMode, IntraModes, MotionCoding, Partition, PredictionUnit,
            SplitPoint,
        },
    },
};

impl<S: Sample> PictureDecoder<'_, S> {
    pub(super) fn intra_modes(&mut self, node: Square) -> IntraModes {
        let is_nxn = node.log2 == CELL_LOG2 && !self.bins.bin(ctx::PART_MODE);
        let blocks = if is_nxn { 4 } else { 1 };
        let is_mpm: [bool; 4] =
            array::from_fn(|index| index < blocks && self.bins.bin(ctx::PREV_INTRA_LUMA));
        let mut luma = [IntraMode::DC; 4];
        for index in 0..blocks {
            let mut mpms = self.modes.most_probable_modes(node, index, &luma);
            let mode = if is_mpm[index] {
                mpms[self.bins.unary(2, &[])]
            } else {
                // rem_intra_luma_pred_mode is an index among the modes that are not most probable
                // modes.
                mpms.sort_unstable_by_key(|mode| mode.0);
                let pass = |mode: u8, mpms: &IntraMode| mode + u8::from(mode >= mpms.0);
                IntraMode(mpms.iter().fold(self.bins.bypass(5) as u8, pass))
            };
            luma[index..].fill(mode);
        }
        let chroma = match self.bins.bin(ctx::INTRA_CHROMA) {
            true => self.bins.bypass(2) as u8,
            false => IntraModes::CHROMA_AS_LUMA,
        };
        IntraModes {
            is_nxn,
            luma,
            chroma,
        }
    }

    pub(super) fn skipped_unit(&mut self, node: Square) -> Result<()> {
        self.prediction_unit(&PredictionBlock::whole(node), true)
    }

    /// Returns the CU's partition, and whether it has a transform tree.
    pub(super) fn inter_unit(&mut self, node: Square) -> Result<(Partition, bool)> {
        let (partition, mut merged) = (self.partition(node), false);
        for index in 0..partition.count() {
            merged = self.bins.bin(ctx::MERGE_FLAG);
            self.prediction_unit(&PredictionBlock::new(node, partition, index), merged)?;
        }
        let implied = merged && partition == Partition::Whole;
        Ok((partition, implied || self.bins.bin(ctx::ROOT_CBF)))
    }

    /// part_mode (table 9-43), for a smallest CU of 8x8.
    fn partition(&mut self, node: Square) -> Partition {
        if self.bins.bin(ctx::PART_MODE) {
            return Partition::Whole;
        }
        let stacked = self.bins.bin(ctx::PART_MODE + 1);
        let amp_allowed = self.header.sps.amp && node.log2 > CELL_LOG2;
        let cut = if !amp_allowed || self.bins.bin(ctx::PART_MODE + 3) {
            SplitPoint::Half
        } else if self.bins.bypass_bin() {
            SplitPoint::Late
        } else {
            SplitPoint::Early
        };
        if stacked {
            Partition::Horizontal(cut)
        } else {
            Partition::Vertical(cut)
        }
    }

    fn prediction_unit(&mut self, block: &PredictionBlock, merged: bool) -> Result<()> {
        let header = self.header;
        let predictor = Predictor {
            slice: &header.slice,
            field: &self.motion,
            collocated: self.refs.collocated,
            base: self.refs.base,
            merge_level: header.pps.merge_level,
            method: header.scheme.method(),
        };
        let bins = &mut self.bins;
        let unit = if merged {
            let found = predictor.merged(block, |highest| bins.unary(highest, &[ctx::MERGE_INDEX]));
            found.map(|(choice, motion)| PredictionUnit {
                motion,
                coding: MotionCoding::Merge(choice),
            })
        } else {
            amvp_unit(bins, &predictor, block, header.mvd_l1_zero)
        };
        let Some(unit) = unit else {
            return malformed("a block names a candidate that its list does not have");
        };
        if let Some(disparity) = predictor.shared_disparity(block.node) {
            self.motion.set_disparity(block.node, disparity);
        }
        self.motion.set(block.rect, &unit);
        self.refs.references.predict_into(
            self.dsp,
            unit.motion,
            block.rect,
            &mut self.scratch,
            self.frame,
        );
        Ok(())
    }
}

fn amvp_unit(
    bins: &mut CabacDecoder<'_>,
    predictor: &Predictor<'_>,
    block: &PredictionBlock,
    mvd_l1_zero: bool,
) -> Option<PredictionUnit> {
    let may_be_bi = block.rect.w + block.rect.h >= 2 * CELL;
    let lists = if predictor.slice.kind() == SliceType::P {
        0..1
    } else if may_be_bi && bins.bin(ctx::INTER_DIRECTION + CTB_LOG2 - block.node.log2) {
        0..2
    } else {
        let list = usize::from(bins.bin(ctx::INTER_DIRECTION + 4));
        list..list + 1
    };
    let (mut motion, mut predictors, mut differences) =
        (Motion::NONE, [CandidateIndex::ONLY; 2], [Mv::ZERO; 2]);
    for list in lists {
        let last = predictor.slice.lists[list].len() - 1;
        let reference = bins.unary(last, &[ctx::REF_INDEX, ctx::REF_INDEX + 1]);
        if !(mvd_l1_zero && motion.is_inter()) {
            differences[list] = mvd(bins);
        }
        let candidates = predictor.amvp_list(block, list, reference);
        let (choice, mvp) = candidates.pick(|highest| bins.unary(highest, &[ctx::MVP_FLAG]))?;
        predictors[list] = choice;
        motion = motion.with(list, reference, mvp + differences[list]);
    }
    let coding = MotionCoding::Amvp {
        predictors,
        differences,
    };
    Some(PredictionUnit { motion, coding })
}

/// mvd_coding (7.3.8.9).
fn mvd(bins: &mut CabacDecoder<'_>) -> Mv {
    let nonzero = [(); 2].map(|()| bins.bin(ctx::MVD_GREATER0));
    let above_one = nonzero.map(|nonzero| nonzero && bins.bin(ctx::MVD_GREATER1));
    let [x, y] = [0, 1].map(|axis| {
        let magnitude = match (nonzero[axis], above_one[axis]) {
            (false, _) => return 0,
            (true, false) => 1,
            (true, true) => 2 + bins.exp_golomb(1),
        };
        let negative = bins.bypass_bin();
        bins.signed(magnitude, negative)
    });
    Mv::new(x, y)
}
