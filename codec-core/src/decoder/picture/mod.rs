//! Decodes the slice data of one picture (7.3.8). All CTUs are parsed and reconstructed first;
//! deblocking and SAO then run over the whole picture.

mod cabac;
mod prediction;
mod residual;
mod sao;
mod transform;

use self::cabac::CabacDecoder;
use super::{Result, headers::SliceHeader, malformed, unsupported};
use crate::{
    Sample,
    dsp::{Coefficients, Dsp},
    motion::{MotionField, StoredMotion},
    picture::{Frame, Square},
    reconstruct::{
        deblock::{Deblocker, QpOffsets, StrengthInputs},
        inter::References,
        intra::IntraPredictor,
        sao::SaoFilter,
    },
    syntax::{
        CELL_LOG2, CTB, CTB_LOG2, Qp,
        contexts::{self as ctx, Contexts},
        mode_map::ModeMap,
        sao::Offsets,
        slice::SliceType,
        unit::{CoeffGroup, IntraMode, IntraModes, Partition},
    },
};

/// How a coding unit is predicted, as far as its transform tree needs to know.
#[derive(Clone, Copy)]
enum Mode {
    Intra(IntraModes),
    Inter(Partition),
}

/// What a picture reads from other pictures: reference samples and stored motion.
pub struct ReferenceData<'a, S> {
    pub references: &'a References<'a, S>,
    pub collocated: Option<&'a StoredMotion>,
    /// For a second view: the motion of the base view's picture.
    pub base: Option<&'a StoredMotion>,
}

pub struct PictureDecoder<'a, S> {
    dsp: Dsp,
    header: &'a SliceHeader,
    refs: ReferenceData<'a, S>,
    bins: CabacDecoder<'a>,
    frame: &'a mut Frame<S>,
    pub motion: MotionField,
    pub modes: ModeMap,
    deblocker: Deblocker,
    /// The SAO parameters of each CTU so far.
    offsets: Vec<[Offsets; 3]>,
    /// The current CU's QP. It is the predicted QP until the quantisation group has coded its
    /// delta.
    qp: Qp,
    awaits_qp_delta: bool,
    /// The current CU's luma transform blocks of 8x8 or larger, whose edges are deblocked.
    transform_blocks: Vec<Square>,
    groups: Vec<CoeffGroup>,
    intra: IntraPredictor,
    coefficients: Box<Coefficients>,
    scratch: Box<[S; CTB * CTB]>,
}

impl<'a, S: Sample> PictureDecoder<'a, S> {
    pub fn new(
        dsp: Dsp,
        header: &'a SliceHeader,
        unit: &'a [u8],
        refs: ReferenceData<'a, S>,
        frame: &'a mut Frame<S>,
    ) -> Self {
        let (coded, qp) = (header.sps.format.coded, header.slice.qp);
        let offsets = QpOffsets {
            halved: header.deblocking.unwrap_or_default(),
            chroma: header.pps.chroma_qp_offset,
        };
        Self {
            dsp,
            header,
            refs,
            bins: CabacDecoder::new(
                &unit[header.data_start..],
                Contexts::new(header.contexts, qp),
            ),
            frame,
            motion: MotionField::fine(coded, !header.scheme.is_standard()),
            modes: ModeMap::new(coded),
            deblocker: Deblocker::new(coded, offsets),
            offsets: Vec::new(),
            qp,
            awaits_qp_delta: false,
            transform_blocks: Vec::new(),
            groups: Vec::new(),
            intra: IntraPredictor::EMPTY,
            coefficients: Box::new(Coefficients::ZERO),
            scratch: Box::new([S::default(); CTB * CTB]),
        }
    }

    /// Parses the slice and reconstructs its samples, without the in-loop filters. The slice must
    /// cover exactly the whole picture.
    pub fn reconstruct(&mut self) -> Result<()> {
        let ctus = self.header.sps.format.coded.in_blocks(CTB);
        for (x, y) in ctus.positions() {
            let left = (x > 0).then(|| self.offsets[y * ctus.w + x - 1]);
            let above = (y > 0).then(|| self.offsets[(y - 1) * ctus.w + x]);
            let offsets = sao::read(&mut self.bins, self.header, [left, above]);
            self.offsets.push(offsets);
            self.quadtree(Square::new(x * CTB, y * CTB, CTB_LOG2))?;
            let ends = self.bins.end_of_slice()?;
            match (ends, self.offsets.len() == ctus.area()) {
                (true, false) => return unsupported("several slices in a picture"),
                (false, true) => return malformed("the slice does not end with the picture"),
                _ => {}
            }
        }
        Ok(())
    }

    /// Applies deblocking and SAO, and pads the picture's margins.
    pub fn filter(mut self) {
        let coded = self.header.sps.format.coded;
        if self.header.deblocking.is_some() {
            for top in (0..coded.h).step_by(CTB) {
                let lines = top..coded.h.min(top + CTB);
                self.deblocker.filter(self.dsp, self.frame, lines);
            }
        }
        let mut filter = SaoFilter::new(coded);
        for (row, offsets) in self.offsets.chunks(coded.w.div_ceil(CTB)).enumerate() {
            filter.filter_row(self.dsp, self.frame, row, offsets);
        }
        for plane in &mut self.frame.planes {
            plane.extend_edges(0..plane.size().h);
        }
    }

    /// coding_quadtree (7.3.8.4).
    fn quadtree(&mut self, node: Square) -> Result<()> {
        let coded = self.header.sps.format.coded;
        if self
            .header
            .pps
            .qp_group
            .is_some_and(|log2| node.log2 >= log2)
        {
            self.awaits_qp_delta = true;
        }
        let split = node.log2 > CELL_LOG2
            && (!node.fits(coded)
                || self
                    .bins
                    .bin(ctx::SPLIT_CU + self.modes.smaller_neighbours(node)));
        if !split {
            return self.coding_unit(node);
        }
        (0..4)
            .map(|index| node.quarter(index))
            .filter(|quarter| quarter.touches(coded))
            .try_for_each(|quarter| self.quadtree(quarter))
    }

    /// Derives qPY_PRED (8.6.1), if this CU is the first of a quantisation group.
    fn predict_qp(&mut self, Square { x, y, .. }: Square) {
        let starts = |log2: usize| (x | y).is_multiple_of(1 << log2);
        if self.header.pps.qp_group.is_some_and(starts) {
            let left = (x % CTB > 0).then(|| self.modes.at(x - 1, y).qp);
            let above = (y % CTB > 0).then(|| self.modes.at(x, y - 1).qp);
            let [left, above] = [left, above].map(|qp| qp.unwrap_or(self.qp).get());
            self.qp = Qp::new((left + above + 1) >> 1);
        }
    }

    /// coding_unit (7.3.8.5).
    fn coding_unit(&mut self, node: Square) -> Result<()> {
        self.predict_qp(node);
        let inter_slice = self.header.slice.kind() != SliceType::I;
        let skipped = inter_slice
            && self
                .bins
                .bin(ctx::SKIP + self.modes.skipped_neighbours(node));
        let (mode, has_residual) = if skipped {
            self.skipped_unit(node)?;
            (Mode::Inter(Partition::Whole), false)
        } else if inter_slice && !self.bins.bin(ctx::PRED_MODE) {
            let (partition, has_residual) = self.inter_unit(node)?;
            (Mode::Inter(partition), has_residual)
        } else {
            (Mode::Intra(self.intra_modes(node)), true)
        };
        let (intra, partition) = match mode {
            Mode::Intra(modes) => (modes.luma, Partition::Whole),
            Mode::Inter(partition) => ([IntraMode::DC; 4], partition),
        };
        self.modes.start_unit(node, skipped, intra);
        self.transform_blocks.clear();
        if has_residual {
            self.transform_tree(node, mode)?;
        } else {
            self.transform_blocks.push(node);
        }
        self.modes.set_qp(node, self.qp);

        let facts = StrengthInputs {
            slice: &self.header.slice,
            modes: &self.modes,
            motion: &self.motion,
        };
        self.deblocker.note_partition_edge(facts, node, partition);
        for &block in &self.transform_blocks {
            self.deblocker.note_transform_edges(facts, block);
        }
        Ok(())
    }
}
