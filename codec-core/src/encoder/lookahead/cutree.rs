//! Cutree (also called macroblock-tree): finds each block's *importance*, the number of blocks'
//! worth of picture that will show its errors.
//!
//! Every block starts at its AQ weight, for itself. In reverse decoding order, each then passes a fraction of
//! its importance along its vectors to the blocks that predict it. Rate control gives important
//! blocks a lower QP.

use crate::{
    encoder::{
        rate::crf::{leaf_qp, qstep},
        shared::{Analysis, BLOCK, BlockAnalysis, InterViewBlock},
    },
    motion::{Mv, Poc},
    picture::Grid,
};

/// The importance of the window's last anchor is multiplied by this, to stand for the pictures
/// after the window.
const BEYOND_WINDOW: f32 = 1.5;
/// Up to this is added to that factor for a block that copies its reference: what has stood still
/// is likely to stay.
const BEYOND_WINDOW_IF_STILL: f32 = 8.0;
/// The lookahead's cost, in quantiser steps, at which half of the blocks get a residual.
const CODED_RESIDUAL: f32 = 20.0;
/// Scales what a block with a residual passes on. More favours the low temporal layers on noisy
/// footage.
const PROPAGATED_IF_CODED: f32 = 0.85;

/// In a second view, a block counts as half predicted from its own view where that costs this many
/// times as much as the base view. Less saves bits, but lets the second eye's quality fall behind
/// the first's.
const OWN_VIEW_BIAS: f32 = 1.5;
/// Added to the costs of both views, so that two nearly perfect predictions count as equal.
const NOISE_FLOOR: f32 = 8.0;

/// The importance of the blocks of each picture in `window`, which is in decoding order and
/// has each picture's AQ weights.
/// If the window is `closed`, nothing after it refers into it.
pub fn importance(
    window: &[(Poc, &Analysis, &Grid<f32>)],
    crf: f32,
    closed: bool,
) -> Vec<Grid<f32>> {
    let mut grids: Vec<_> = window
        .iter()
        .map(|&(_, _, weights)| weights.clone())
        .collect();
    let last_anchor = window
        .iter()
        .rposition(|(_, analysis, _)| analysis.poc_distances[1] == 0);
    let leaf_step = qstep(leaf_qp(crf));
    for (index, &(poc, analysis, _)) in window.iter().enumerate().rev() {
        let (earlier, rest) = grids.split_at_mut(index);
        let (own, blocks) = (&mut rest[0], analysis.blocks.size());
        if !closed && last_anchor == Some(index) {
            for block in blocks.positions() {
                let kept = propagate_fraction(&analysis.blocks[block], own[block], leaf_step);
                // What would be left of the block after eight more anchors like this one.
                let lasting = (0..3).fold(kept, |share, _| share * share);
                own[block] *= BEYOND_WINDOW + BEYOND_WINDOW_IF_STILL * lasting;
            }
        }
        let targets = analysis.poc_distances.map(|poc_distance| {
            window[..index]
                .iter()
                .position(|&(other, ..)| poc - other == poc_distance)
        });
        // A fade scales a reference's errors with its samples.
        let gains = analysis.fades.map(|fade| fade.gain() * fade.gain());
        for y in 0..blocks.h {
            for x in 0..blocks.w {
                let (block, importance) = (&analysis.blocks[(x, y)], own[(x, y)]);
                let share = if block.uses == [true; 2] { 0.5 } else { 1.0 };
                let share = match &analysis.inter_view {
                    Some(blocks) => share * own_view_share(&blocks[(x, y)]),
                    None => share,
                };
                let amount = importance * share * propagate_fraction(block, importance, leaf_step);
                for (list, target) in targets.into_iter().enumerate() {
                    if let Some(target) = target.filter(|_| block.uses[list]) {
                        distribute(
                            &mut earlier[target],
                            (x, y),
                            block.vectors[list],
                            amount * gains[list],
                        );
                    }
                }
            }
        }
    }
    grids
}

/// The share of its reference's errors that a block keeps.
#[inline]
fn propagate_fraction(block: &BlockAnalysis, importance: f32, leaf_step: f32) -> f32 {
    // A residual that is small against the block's own quantiser step is not coded, so all of the
    // reference's error stays. Otherwise it stays as far as inter prediction beats intra.
    let residual = f32::from(block.inter) / (CODED_RESIDUAL * leaf_step);
    let uncoded = 1.0 / (1.0 + residual * residual * importance);
    let predicted = PROPAGATED_IF_CODED * (1.0 - f32::from(block.inter) / f32::from(block.intra));
    uncoded + (1.0 - uncoded) * predicted
}

/// Shares `amount` among the four blocks that the one at `(x, y)` overlaps once moved by `mv`.
#[inline]
fn distribute(target: &mut Grid<f32>, (x, y): (usize, usize), mv: Mv, amount: f32) {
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

/// In a second view: the share of a block that is predicted from its own view's references.
#[inline]
fn own_view_share(block: &InterViewBlock) -> f32 {
    let [base, own] = block.costs.map(|cost| f32::from(cost) + NOISE_FLOOR);
    let ratio = own / (base * OWN_VIEW_BIAS);
    1.0 / (1.0 + (ratio * ratio) * (ratio * ratio))
}
