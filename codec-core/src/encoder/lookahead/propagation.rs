//! Each block's importance: itself, plus the share of later blocks that will inherit its errors.

use super::{
    BLOCK,
    analysis::{Analysis, BlockAnalysis},
};
use crate::{
    encoder::rate::{ideal_qp, step},
    motion::{Mv, Poc},
    picture::Grid,
};

/// The importance of the window's last anchor is multiplied by this, for the pictures after it.
const UNSEEN_FUTURE: f32 = 1.5;
/// And by up to this much more where it is all inherited: what has stood still is likely to stay.
const UNSEEN_STILLNESS: f32 = 8.0;
/// The look-ahead's cost, in quantiser steps, at which half of the blocks get a residual.
const CODED_RESIDUAL: f32 = 20.0;
/// Scales what a block with a residual passes on. More favours the low layers on noisy footage.
const KEPT_IF_CODED: f32 = 0.85;

/// The importance of the blocks of each picture in `window`, which is in decoding order.
/// If the window is `closed`, nothing after it refers into it.
pub fn importance(window: &[(Poc, &Analysis)], crf: f32, closed: bool) -> Vec<Grid<f32>> {
    let mut grids: Vec<_> = window
        .iter()
        .map(|(_, analysis)| Grid::new(analysis.blocks.size(), 1.0))
        .collect();
    let last_anchor = window
        .iter()
        .rposition(|(_, analysis)| analysis.spans[1] == 0);
    let leaf_step = step(ideal_qp(crf, 1.0));
    for (index, &(poc, analysis)) in window.iter().enumerate().rev() {
        let (earlier, rest) = grids.split_at_mut(index);
        let (own, blocks) = (&mut rest[0], analysis.blocks.size());
        if !closed && last_anchor == Some(index) {
            for place in blocks.positions() {
                let kept = inherited(&analysis.blocks[place], own[place], leaf_step);
                // What would be left of the block after eight more anchors like this one.
                let lasting = (0..3).fold(kept, |share, _| share * share);
                own[place] *= UNSEEN_FUTURE + UNSEEN_STILLNESS * lasting;
            }
        }
        let targets = analysis.spans.map(|span| {
            window[..index]
                .iter()
                .position(|&(other, _)| poc - other == span)
        });
        for y in 0..blocks.h {
            for x in 0..blocks.w {
                let (block, importance) = (&analysis.blocks[(x, y)], own[(x, y)]);
                let share = if block.uses == [true; 2] { 0.5 } else { 1.0 };
                let share = match &analysis.across {
                    Some(across) => share * across[(x, y)].own_share(),
                    None => share,
                };
                let amount = importance * share * inherited(block, importance, leaf_step);
                for (list, target) in targets.into_iter().enumerate() {
                    if let Some(target) = target.filter(|_| block.uses[list]) {
                        spread(&mut earlier[target], (x, y), block.vectors[list], amount);
                    }
                }
            }
        }
    }
    grids
}

/// The share of its reference's errors that a block keeps.
#[inline]
fn inherited(block: &BlockAnalysis, importance: f32, leaf_step: f32) -> f32 {
    // A residual that is small against the block's own step is not coded, and all error is kept.
    // Otherwise it is kept as far as prediction is better than starting afresh.
    let residual = f32::from(block.inter) / (CODED_RESIDUAL * leaf_step);
    let uncoded = 1.0 / (1.0 + residual * residual * importance);
    let predicted = KEPT_IF_CODED * (1.0 - f32::from(block.inter) / f32::from(block.intra));
    uncoded + (1.0 - uncoded) * predicted
}

/// Shares `amount` among the four blocks that the one at `(x, y)` overlaps once moved by `mv`.
#[inline]
fn spread(target: &mut Grid<f32>, (x, y): (usize, usize), mv: Mv, amount: f32) {
    const UNIT: i32 = 4 * BLOCK as i32;
    let axis = |position: usize, part: i16, blocks: usize| {
        let moved = (position as i32 * UNIT + i32::from(part)).clamp(0, (blocks as i32 - 1) * UNIT);
        let (first, beyond) = ((moved / UNIT) as usize, (moved % UNIT) as f32 / UNIT as f32);
        [(first, 1.0 - beyond), ((first + 1).min(blocks - 1), beyond)]
    };
    let (columns, rows) = (
        axis(x, mv.x, target.size().w),
        axis(y, mv.y, target.size().h),
    );
    for (y, down) in rows {
        for (x, across) in columns {
            target[(x, y)] += amount * down * across;
        }
    }
}
