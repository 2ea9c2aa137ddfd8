//! The deblocking filter (8.7.2): finds the edges to filter, their boundary strengths (Bs), and the
//! thresholds beta and tc. The sample filters are kernels of `dsp`.

use std::{mem, ops::Range};

use crate::{
    dsp::{DeblockThresholds, Direction, Dsp},
    motion::{Motion, MotionField, Mv},
    picture::{Frame, Grid, Sample, Size, Square},
    syntax::{
        CELL, Qp,
        mode_map::ModeMap,
        slice::Slice,
        unit::{CodingUnit, Partition, Prediction},
    },
};

/// Edges are filtered in runs of this many luma samples.
const RUN: usize = 16;

/// beta' and tc' by Q (table 8-12).
const BETA: [u8; 52] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18,
    20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58, 60, 62, 64,
];
const TC: [u8; 54] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3,
    3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 22, 24,
];

/// The boundary strengths and QPs along one run.
#[derive(Clone, Copy, Default)]
struct EdgeRun {
    /// Bs of each four samples.
    strengths: [[u8; 2]; 2],
    /// For each eight samples: the mean QP of the blocks on the two sides.
    qps: [Qp; 2],
}

/// The offsets that the PPS and the slice header add to the QP, before beta and tc are looked up.
#[derive(Clone, Copy, Debug)]
pub struct QpOffsets {
    /// slice_beta_offset_div2 and slice_tc_offset_div2.
    pub halved: [i32; 2],
    pub chroma: i32,
}

/// The edges of a picture that still have to be filtered.
pub struct Deblocker {
    offsets: QpOffsets,
    vertical: Grid<EdgeRun>,
    horizontal: Grid<EdgeRun>,
}

/// The inputs from which boundary strengths are derived.
#[derive(Clone, Copy)]
pub struct StrengthInputs<'a> {
    pub slice: &'a Slice,
    pub modes: &'a ModeMap,
    pub motion: &'a MotionField,
}

impl Deblocker {
    pub fn new(coded: Size, offsets: QpOffsets) -> Self {
        let (cells, runs) = (coded.in_blocks(CELL), coded.in_blocks(RUN));
        Self {
            offsets,
            vertical: Grid::new(Size::new(cells.w, runs.h), EdgeRun::default()),
            horizontal: Grid::new(Size::new(runs.w, cells.h), EdgeRun::default()),
        }
    }

    /// Records the left, upper and inner edges of a CU (8.7.2.3). Its QP must already be in the
    /// mode map.
    pub fn record_edges(&mut self, facts: StrengthInputs<'_>, unit: &CodingUnit) {
        if let Prediction::Inter(partition, _) = unit.prediction {
            self.note_partition_edge(facts, unit.node, partition);
        }
        // Chroma's blocks are those of luma, but for any below the 8x8 grid of the filter.
        (unit.residual).each_block(unit.node, 1, |leaf| {
            self.note_transform_edges(facts, leaf.square)
        });
    }

    /// Records the edge between the two PUs of a CU. Call it before recording transform edges: one
    /// at the same position must overwrite it.
    #[inline(always)]
    pub fn note_partition_edge(
        &mut self,
        facts: StrengthInputs<'_>,
        node: Square,
        partition: Partition,
    ) {
        let (direction, cut) = match partition {
            Partition::Whole => return,
            Partition::Horizontal(cut) => (Direction::Horizontal, cut),
            Partition::Vertical(cut) => (Direction::Vertical, cut),
        };
        let (offset, _) = cut.extent(node.side(), 1);
        if offset.is_multiple_of(CELL) {
            self.note_edge(facts, node, direction, offset, false);
        }
    }

    /// Records the left and upper edges of a CU, or of a transform block of at least 8x8.
    #[inline(always)]
    pub fn note_transform_edges(&mut self, facts: StrengthInputs<'_>, block: Square) {
        if block.x > 0 {
            self.note_edge(facts, block, Direction::Vertical, 0, true);
        }
        if block.y > 0 {
            self.note_edge(facts, block, Direction::Horizontal, 0, true);
        }
    }

    /// Derives the boundary strengths (8.7.2.4) of the edge that lies `offset` samples into `node`.
    #[inline(always)]
    fn note_edge(
        &mut self,
        facts: StrengthInputs<'_>,
        node: Square,
        direction: Direction,
        offset: usize,
        between_transforms: bool,
    ) {
        for along in (0..node.side() / CELL).map(|cell| cell * CELL) {
            // The samples on both sides of the edge.
            let sides = |along: usize| match direction {
                Direction::Vertical => [1, 0].map(|back| (node.x + offset - back, node.y + along)),
                Direction::Horizontal => [1, 0].map(|up| (node.x + along, node.y + offset - up)),
            };
            let by_motion = |along: usize| {
                let [p, q] = sides(along).map(|(x, y)| facts.motion.at(x, y));
                if !p.is_inter() || !q.is_inter() {
                    2
                } else {
                    u8::from(p != q && motion_differs(facts.slice, p, q))
                }
            };
            let [(px, py), (x, y)] = sides(along);
            let (p, q) = (facts.modes.at(px, py), facts.modes.at(x, y));
            let coded = match direction {
                _ if !between_transforms => [0; 2],
                Direction::Vertical => [0, 2].map(|block| (p.coded >> 1 | q.coded) >> block & 1),
                Direction::Horizontal => [0, 1].map(|block| (p.coded >> 2 | q.coded) >> block & 1),
            };
            let first = by_motion(along);
            let second = if facts.motion.is_fine() {
                by_motion(along + CELL / 2)
            } else {
                first
            };
            let strengths = [first.max(coded[0]), second.max(coded[1])];
            if strengths == [0; 2] {
                continue;
            }
            let (run, half) = match direction {
                Direction::Vertical => (&mut self.vertical[(x / CELL, y / RUN)], y / CELL % 2),
                Direction::Horizontal => (&mut self.horizontal[(x / RUN, y / CELL)], x / CELL % 2),
            };
            run.strengths[half] = strengths;
            run.qps[half] = Qp::new((p.qp.get() + q.qp.get() + 1) >> 1);
        }
    }

    /// Filters the recorded edges of a CTB row, and clears them. This also changes the last three
    /// sample lines of the CTB row above.
    pub fn filter<S: Sample>(&mut self, dsp: Dsp, frame: &mut Frame<S>, lines: Range<usize>) {
        let directions = [
            (Direction::Vertical, &mut self.vertical, CELL, RUN),
            (Direction::Horizontal, &mut self.horizontal, RUN, CELL),
        ];
        for (direction, runs, width, height) in directions {
            for row in lines.start / height..lines.end.div_ceil(height) {
                for column in 0..runs.size().w {
                    let run = &mut runs[(column, row)];
                    if run.strengths != [[0; 2]; 2] {
                        mem::take(run).filter(
                            dsp,
                            frame,
                            direction,
                            (column * width, row * height),
                            self.offsets,
                        );
                    }
                }
            }
        }
    }
}

impl EdgeRun {
    #[inline(always)]
    fn filter<S: Sample>(
        self,
        dsp: Dsp,
        frame: &mut Frame<S>,
        direction: Direction,
        (x, y): (usize, usize),
        offsets: QpOffsets,
    ) {
        let scaled = |table: &[u8], index: i32| {
            i16::from(table[index.clamp(0, table.len() as i32 - 1) as usize]) << (S::BIT_DEPTH - 8)
        };
        let (across, (back, up)) = if direction == Direction::Vertical {
            (x, (4, 0))
        } else {
            (y, (0, 4))
        };
        let [beta_offset, tc_offset] = offsets.halved;
        let mut thresholds = DeblockThresholds::default();
        for (segment, &strength) in self.strengths.as_flattened().iter().enumerate() {
            let qp = self.qps[segment / 2].get();
            thresholds.tc[segment] = if strength == 0 {
                0
            } else {
                scaled(&TC, qp + 2 * (i32::from(strength) - 1 + tc_offset))
            };
            thresholds.beta[segment] = scaled(&BETA, qp + 2 * beta_offset);
        }
        dsp.deblock_luma(
            frame.planes[0].view_mut(x - back, y - up),
            direction,
            &thresholds,
        );

        let intra = self.strengths.map(|[strength, _]| strength == 2);
        if across.is_multiple_of(2 * CELL) && intra != [false; 2] {
            let [a, b] = [0, 1].map(|half| {
                if intra[half] {
                    scaled(
                        &TC,
                        self.qps[half].chroma(offsets.chroma) + 2 * (1 + tc_offset),
                    )
                } else {
                    0
                }
            });
            for plane in &mut frame.planes[1..] {
                dsp.deblock_chroma(
                    plane.view_mut(x / 2 - back, y / 2 - up),
                    direction,
                    [a, a, b, b],
                );
            }
        }
    }
}

/// The motion test for Bs 1: whether two blocks use different reference pictures, or have vectors
/// that differ by a whole sample or more.
fn motion_differs(slice: &Slice, p: Motion, q: Motion) -> bool {
    let resolve = |motion: Motion, list: usize| {
        motion.get(list).map_or((None, Mv::ZERO), |(index, mv)| {
            (Some(slice.lists[list][index]), mv)
        })
    };
    let alike = |p_list, q_list| {
        let (p, q) = (resolve(p, p_list), resolve(q, q_list));
        p.0 == q.0 && p.1.distance(q.1) < 4
    };
    !(alike(0, 0) && alike(1, 1) || alike(0, 1) && alike(1, 0))
}
