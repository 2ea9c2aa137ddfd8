//! Gives each CTU its QP, and each node its lambda.
//!
//! Lambda changes with each 16x16 block. The QP does not: in smaller quantisation groups, the deltas
//! cost more bits than the finer control saves.

use super::{distortion::LAMBDAS, state::Search};
use crate::{
    Sample,
    encoder::{
        rate::{RdParams, crf::leaf_qp, lambda},
        shared::BLOCK,
    },
    picture::{Size, Square},
    syntax::Qp,
};

impl<S: Sample> Search<'_, S> {
    /// Sets the parameters of a CTU whose QP is coded against `predicted`, if that is known.
    pub(super) fn enter_ctu(&mut self, ctu: Square, predicted: Option<Qp>) {
        let (stream, qp_map) = (self.inputs.stream, self.inputs.qp_map);
        for (x, y) in Size::square(LAMBDAS).positions() {
            let ideal = qp_map.ideal().nearest(ctu.x / BLOCK + x, ctu.y / BLOCK + y);
            self.blocks.meter.per_sse[y][x] = lambda::per_sse(ideal, &stream.tuning, S::BIT_DEPTH);
        }
        self.rd.qp = lambda::coded_qp(qp_map.mean(ctu), predicted);
        self.blocks.meter.chroma_weight =
            lambda::chroma_weight(self.rd.qp, stream.sequence.chroma_qp_offset);
        self.blocks.start_ctu(self.rd.qp);
        self.enter_node(ctu);
    }

    /// Sets the lambdas of a node. One below 16x16 keeps those of its parent.
    #[inline]
    pub(super) fn enter_node(&mut self, square: Square) {
        if square.side() >= BLOCK {
            let (tuning, ideal) = (&self.inputs.stream.tuning, self.inputs.qp_map.mean(square));
            let per_sse =
                lambda::per_sse(ideal, tuning, S::BIT_DEPTH) * tuning.typical_error_weight;
            self.rd = RdParams::new(
                self.rd.qp,
                per_sse,
                self.blocks.meter.chroma_weight,
                self.switches.satd_weight,
            );
            self.importance = leaf_qp(self.inputs.crf) - ideal;
        }
    }
}
