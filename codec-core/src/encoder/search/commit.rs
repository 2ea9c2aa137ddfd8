//! Commits a decided unit: reconstructs it as a decoder will, and records it in the maps of modes
//! and motion.

use super::state::Search;
use crate::{
    Sample,
    syntax::{
        transform_tree::TransformNode,
        unit::{CodingUnit, Prediction},
    },
};

impl<S: Sample> Search<'_, S> {
    pub(super) fn commit(&mut self, unit: &CodingUnit) {
        if let Prediction::Inter(partition, parts) = unit.prediction {
            if let Some(disparity) = self.predictor().shared_disparity(unit.node) {
                self.motion.set_disparity(unit.node, disparity);
            }
            for (index, part) in parts[..partition.count()].iter().enumerate() {
                let area = partition.rect(unit.node, index);
                let samples = self.predictions.samples(part.motion, area);
                for (plane, target) in self.frame.planes.iter_mut().enumerate() {
                    let area = area.of_plane(plane);
                    target
                        .view_mut(area.x, area.y)
                        .copy_from(samples.view(plane, area.x, area.y), area.size());
                }
            }
        }
        for plane in 0..3 {
            (unit.residual).each_block(unit.node, plane, |leaf| {
                self.reconstruct_block(unit, plane, leaf)
            });
        }
        self.motion.record(unit);
        self.modes.record(unit);
        self.units.push(*unit);
    }

    /// Predicts a transform block if it is intra, and adds its residual.
    #[inline]
    pub(super) fn reconstruct_block(
        &mut self,
        unit: &CodingUnit,
        plane: usize,
        leaf: TransformNode,
    ) {
        let (block, levels) = (
            leaf.square.of_plane(plane),
            unit.residual.levels(plane, leaf),
        );
        let mut intra = false;
        if let Prediction::Intra(modes) = unit.prediction {
            intra = true;
            self.intra.load(self.dsp, self.frame, plane, block);
            self.intra.predict(
                self.dsp,
                modes.of(plane, leaf.cu_quarter()),
                self.frame.planes[plane].view_mut(block.x, block.y),
            );
        }
        if levels.is_coded() {
            self.blocks.add_residual(
                unit.block_kind(plane, leaf),
                intra,
                levels,
                self.frame.planes[plane].view_mut(block.x, block.y),
            );
        }
    }
}
