//! Finds scrolls: jumps along one axis, of any length.
//!
//! Coarse-to-fine search misses them twice over: they may exceed its range, and text is a blur of
//! equal lines in a small copy. So a few badly matched tiles are sought along the whole of their
//! row and column, at the finest level, and what they find is offered to every block.

use std::cmp::Reverse;

use super::{motion::Match, pyramid::SIDE};
use crate::{
    dsp::Dsp,
    motion::Mv,
    picture::{Grid, Plane, Rect, Size},
};

/// A tile's side, in blocks: enough text to tell one line from another.
const TILE: usize = 4;
/// A tile is lost if its samples differ from their matches by this much on average.
const LOST: u32 = 12;
/// The most tiles that are sought.
const PROBES: usize = 6;

/// The distinct jumps that explain some of the tiles which `field` has lost.
pub fn jumps(dsp: Dsp, current: &Plane<u8>, reference: &Plane<u8>, field: &Grid<Match>) -> Vec<Mv> {
    let (size, tile) = (current.size(), Size::square(TILE * SIDE));
    let error = |(x, y): (usize, usize)| -> u32 {
        let blocks = field.rows(Rect::new(x * TILE, y * TILE, TILE, TILE));
        blocks.flatten().map(|found| found.sad).sum()
    };
    let mut lost: Vec<_> = Size::new(size.w / tile.w, size.h / tile.h)
        .positions()
        .map(|place| (error(place), place))
        .filter(|&(error, _)| error > LOST * tile.area() as u32)
        .collect();
    lost.sort_by_key(|&(error, _)| Reverse(error));

    // The worst tiles may all be new to the picture, so probes are spread over the lost ones.
    let mut jumps = Vec::new();
    for &(error, (x, y)) in lost.iter().step_by(lost.len().div_ceil(PROBES).max(1)) {
        let (x, y) = (x * tile.w, y * tile.h);
        let cost = |(to_x, to_y)| {
            let sad = dsp.sad(current.view(x, y), reference.view(to_x, to_y), tile);
            (sad, Mv::new(to_x as i16 - x as i16, to_y as i16 - y as i16))
        };
        let column = (0..=size.h - tile.h).map(|to_y| (x, to_y));
        let row = (0..=size.w - tile.w).map(|to_x| (to_x, y));
        let best = column.chain(row).map(cost).min_by_key(|&(sad, _)| sad);
        // The tile's blocks each had a vector of their own, so one vector that beats them is no chance.
        if let Some((_, jump)) = best.filter(|&(sad, jump)| sad < error && !jumps.contains(&jump)) {
            jumps.push(jump);
        }
    }
    jumps
}
