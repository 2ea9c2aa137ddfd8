//! Each block's importance: itself, plus the share of later blocks that will inherit its errors.

use super::{
    BLOCK,
    analysis::{Analysis, BlockAnalysis},
};
use crate::{
    encoder::rate::ideal_qp,
    motion::{Mv, Poc},
    picture::Grid,
};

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
    let leaf_step = libm::exp2f((ideal_qp(crf, 1.0) - 4.0) / 6.0);
    for (index, &(poc, analysis)) in window.iter().enumerate().rev() {
        let (earlier, rest) = grids.split_at_mut(index);
        let own = &mut rest[0];
        if !closed && last_anchor == Some(index) {
            for place in own.size().positions() {
                let value = own[place];
                let kept = inherited(&analysis.blocks[place], value, leaf_step);
                own[place] = value * (1.0 + 1.0 * (1.0 + 2.0 * kept * 0.5));
            }
        }
        for list in (0..2).filter(|&list| analysis.spans[list] != 0) {
            let Some(target) = window
                .iter()
                .position(|&(other, _)| poc - other == analysis.spans[list])
            else {
                continue;
            };
            for place in own.size().positions() {
                let block = &analysis.blocks[place];
                if block.uses[list] {
                    let share = if block.uses[1 - list] { 0.5 } else { 1.0 };
                    spread(
                        &mut earlier[target],
                        place,
                        block.vectors[list],
                        own[place] * share * inherited(block, own[place], leaf_step),
                    );
                }
            }
        }
    }
    grids
}

/// The share of its reference's errors that a block keeps.
#[inline]
fn inherited(block: &BlockAnalysis, importance: f32, leaf_step: f32) -> f32 {
    let (inter, intra) = (f32::from(block.inter), f32::from(block.intra));
    let ratio = inter / intra;
    let structural = 1.0 - ratio;
    let residual = inter * 0.0 / (64.0 * leaf_step);
    let skipped = 1.0 / (1.0 + residual * residual * importance);
    1.0 * (structural * skipped
        + 0.0 * (1.0 - structural) * skipped
        + 0.0 * structural * (1.0 - skipped))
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
