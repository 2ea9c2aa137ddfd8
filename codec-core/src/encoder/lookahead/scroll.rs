//! Finds scrolls: motion along one axis, of any length.
//!
//! The hierarchical search misses them for two reasons: they may exceed its range, and in a small
//! copy all lines of text look alike. So a few badly matched tiles get an exhaustive search along
//! their whole row and column, at the finest scale. Every block then tries the vectors that those
//! find.

use std::cmp::Reverse;

use super::lowres::SIDE;
use crate::{
    dsp::Dsp,
    encoder::shared::diamond::SadMatch,
    motion::Mv,
    picture::{Grid, Plane, Rect, Size},
};

/// A tile's side, in blocks: enough text to tell one line from another.
const TILE: usize = 4;
/// A tile is unmatched if its samples differ from their prediction by more than this on average.
const MAX_MATCH_ERROR: u32 = 12;
/// The most tiles that get the exhaustive search.
const MAX_SEARCHED_TILES: usize = 6;

/// The distinct scroll vectors that predict some unmatched tile better than `field` does.
pub fn find(
    dsp: Dsp,
    current: &Plane<u8>,
    reference: &Plane<u8>,
    field: &Grid<SadMatch>,
) -> Vec<Mv> {
    let (size, tile) = (current.size(), Size::square(TILE * SIDE));
    let error = |(x, y): (usize, usize)| -> u32 {
        let blocks = field.rows(Rect::new(x * TILE, y * TILE, TILE, TILE));
        blocks.flatten().map(|found| found.sad).sum()
    };
    let mut unmatched: Vec<_> = Size::new(size.w / tile.w, size.h / tile.h)
        .positions()
        .map(|position| (error(position), position))
        .filter(|&(error, _)| error > MAX_MATCH_ERROR * tile.area() as u32)
        .collect();
    unmatched.sort_by_key(|&(error, _)| Reverse(error));

    // The worst tiles may all show new content, so the searched ones are spread over the whole
    // list.
    let mut scrolls = Vec::new();
    for &(error, (x, y)) in unmatched
        .iter()
        .step_by(unmatched.len().div_ceil(MAX_SEARCHED_TILES).max(1))
    {
        let (x, y) = (x * tile.w, y * tile.h);
        let cost = |(to_x, to_y)| {
            let sad = dsp.sad(current.view(x, y), reference.view(to_x, to_y), tile);
            (sad, Mv::new(to_x as i16 - x as i16, to_y as i16 - y as i16))
        };
        let column = (0..=size.h - tile.h).map(|to_y| (x, to_y));
        let row = (0..=size.w - tile.w).map(|to_x| (to_x, y));
        let best = column.chain(row).map(cost).min_by_key(|&(sad, _)| sad);
        // Each block of the tile had a vector of its own, so a single vector that beats them is
        // unlikely to be a chance match.
        if let Some((_, scroll)) =
            best.filter(|&(sad, scroll)| sad < error && !scrolls.contains(&scroll))
        {
            scrolls.push(scroll);
        }
    }
    scrolls
}
