//! Sample adaptive offset (SAO, 8.7.3), applied in place, one CTB row at a time.

use crate::{
    dsp::Dsp,
    picture::{Frame, Plane, Rect, Sample, Size, Strided, StridedMut},
    syntax::{CTB, sao::Offsets},
};

/// The part of `block` that an edge class may change: samples with both neighbours in the picture.
pub fn edge_area(block: Rect, plane: Size, class: usize) -> Rect {
    let (across, down) = (usize::from(class != 1), usize::from(class != 0));
    let (x, y) = (block.x.max(across), block.y.max(down));
    let (right, bottom) = (
        (block.x + block.w).min(plane.w - across),
        (block.y + block.h).min(plane.h - down),
    );
    Rect::new(x, y, right - x, bottom - y)
}

/// The samples of a plane that belong to the CTB in column `x` and row `y`.
pub fn ctb_area(coded: Size, plane: usize, (x, y): (usize, usize)) -> Rect {
    Rect::new(x * CTB, y * CTB, CTB, CTB)
        .clipped(coded)
        .of_plane(plane)
}

/// Applies SAO. Edge offsets classify a sample by its neighbours before SAO, so this keeps a copy
/// of the deblocked samples while the picture is overwritten.
pub struct SaoFilter<S> {
    /// The current CTB row of one plane, with a border of one sample.
    strip: Vec<S>,
    stride: usize,
    /// For each plane, the last sample line of the previous CTB row.
    above: [Vec<S>; 3],
}

impl<S: Sample> SaoFilter<S> {
    pub fn new(coded: Size) -> Self {
        let stride = coded.w.next_multiple_of(CTB) + 2;
        let above = [0, 1, 2].map(|plane| vec![S::default(); coded.of_plane(plane).w]);
        Self {
            strip: vec![S::default(); stride * (CTB + 2)],
            stride,
            above,
        }
    }

    /// Filters a CTB row, once it and the row below are deblocked. Rows must come from the top
    /// down.
    pub fn filter_row(
        &mut self,
        dsp: Dsp,
        frame: &mut Frame<S>,
        row: usize,
        ctbs: &[[Offsets; 3]],
    ) {
        let coded = frame.size();
        for (index, plane) in frame.planes.iter_mut().enumerate() {
            let (Rect { y, h, .. }, width) = (ctb_area(coded, index, (0, row)), plane.size().w);
            if ctbs
                .iter()
                .any(|offsets| matches!(offsets[index], Offsets::Edge { .. }))
            {
                let mut strip = StridedMut::new(&mut self.strip, self.stride).at(1, 0);
                strip.row(0, width).copy_from_slice(&self.above[index]);
                strip
                    .at(0, 1)
                    .copy_from(plane.view(0, y), Size::new(width, h + 1));
            }
            self.above[index].copy_from_slice(plane.view(0, y + h - 1).row(0, width));
            for (column, offsets) in ctbs.iter().enumerate() {
                self.filter_block(
                    dsp,
                    plane,
                    ctb_area(coded, index, (column, row)),
                    offsets[index],
                );
            }
        }
    }

    fn filter_block(&self, dsp: Dsp, plane: &mut Plane<S>, block: Rect, offsets: Offsets) {
        // Kernels need a width that is a multiple of 16. Only a block at the picture's right edge
        // is narrower, and its extra columns fall in the margin.
        let widened = Size::new(block.w.next_multiple_of(16), block.h);
        let changed = match offsets {
            Offsets::Edge { class, .. } => edge_area(block, plane.size(), class.into()),
            _ => block,
        };
        let mut target = plane.view_mut(block.x, block.y);
        match offsets {
            Offsets::Off => {}
            Offsets::Band { first, offsets } => {
                dsp.offset_bands(target, widened, first.into(), offsets)
            }
            Offsets::Edge { class, offsets } => {
                let (decoded, top) = (
                    Strided::new(&self.strip, self.stride).at(block.x, 0),
                    changed.y - block.y,
                );
                let rows = Size::new(widened.w, changed.h);
                dsp.offset_edges(
                    decoded.at(0, top),
                    rows,
                    class.into(),
                    offsets,
                    target.reborrow().at(0, top),
                );
                for x in [0, block.w - 1]
                    .into_iter()
                    .filter(|x| !changed.contains(block.x + x, changed.y))
                {
                    target
                        .reborrow()
                        .at(x, 0)
                        .copy_from(decoded.at(x + 1, 1), Size::new(1, block.h));
                }
            }
        }
    }
}
