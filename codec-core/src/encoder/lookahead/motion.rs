//! Motion search from coarse to fine. Vectors count whole samples of their level.

use super::{
    pyramid::{COARSEST, MARGIN, Pyramid, SIDE, SQUARE},
    scroll,
};
use crate::{
    dsp::Dsp,
    motion::Mv,
    picture::{Grid, Plane, Size, View},
};

/// The SAD that a step away from the neighbours' motion has to save.
const STEP_COST: u32 = 4;
const MAX_STEPS: usize = 8;
/// Left, right, up and down.
pub const DIAMOND: [Mv; 4] = [Mv::new(-1, 0), Mv::new(1, 0), Mv::new(0, -1), Mv::new(0, 1)];

/// A block's vector, and the SADs at it and at the four points of [`DIAMOND`] around it.
#[derive(Clone, Copy, Default)]
pub struct Match {
    pub mv: Mv,
    pub sad: u32,
    pub around: [u32; 4],
}

impl Match {
    /// Where between its neighbours the minimum lies, in `1 / scale` samples.
    pub fn fraction(&self, scale: i32) -> Mv {
        // SAD rises about linearly on both sides of a minimum, so fit a V.
        let axis = |before: u32, after: u32| {
            let slope = before.max(after) as f32 - self.sad as f32;
            let offset = if slope > 0.0 {
                ((before as f32 - after as f32) / (2.0 * slope)).clamp(-0.5, 0.5)
            } else {
                0.0
            };
            ((offset + 1.0) * scale as f32 + 0.5) as i16 - scale as i16
        };
        Mv::new(
            axis(self.around[0], self.around[1]),
            axis(self.around[2], self.around[3]),
        )
    }
}

/// The positions that are tried at the coarsest level: more for distant pictures.
pub fn range(distance: u32) -> Size {
    match distance {
        0..=1 => Size::new(16, 16),
        2..=4 => Size::new(32, 24),
        _ => Size::new(64, 48),
    }
}

/// Searches every position in `range` around each block of the coarsest level.
pub fn search_coarsest(dsp: Dsp, current: &Pyramid, reference: &Pyramid, range: Size) -> Grid<Mv> {
    let (current, reference) = (&current.levels[COARSEST], &reference.levels[COARSEST]);
    let (left, up) = (range.w as i32 / 2, range.h as i32 / 2);
    Grid::from_fn(current.size().in_blocks(SIDE), |x, y| {
        let window = reference.view_signed((x * SIDE) as i32 - left, (y * SIDE) as i32 - up);
        let (dx, dy) = dsp.full_search(current.view(x * SIDE, y * SIDE), window, range);
        Mv::new(dx as i16 - left as i16, dy as i16 - up as i16)
    })
}

/// The motion of each block of the finest level, in quarter samples at full size.
pub fn vectors(dsp: Dsp, current: &Pyramid, reference: &Pyramid, distance: u32) -> Grid<Mv> {
    search(dsp, current, reference, range(distance))
}

/// As [`vectors`], to the other eye: far along the row, and hardly off it.
pub fn disparities(dsp: Dsp, current: &Pyramid, other_eye: &Pyramid) -> Grid<Mv> {
    search(dsp, current, other_eye, Size::new(64, 6))
}

/// As [`vectors`], where a `guess` of the same unit for each block makes the coarser levels needless.
pub fn vectors_near(
    dsp: Dsp,
    current: &Pyramid,
    reference: &Pyramid,
    guess: impl Fn(usize, usize) -> Mv,
) -> Grid<Mv> {
    let whole = |x, y| {
        let mv = guess(x, y) + Mv::new(4, 4);
        Mv::new(mv.x >> 3, mv.y >> 3)
    };
    let guesses = |x, y| [whole(x, y), whole(x + 1, y), whole(x, y + 1)];
    in_quarters(&refine(
        dsp,
        &current.levels[0],
        &reference.levels[0],
        guesses,
    ))
}

fn search(dsp: Dsp, current: &Pyramid, reference: &Pyramid, range: Size) -> Grid<Mv> {
    let coarse = search_coarsest(dsp, current, reference, range);
    let guesses = from_coarser(|x, y| coarse.nearest(x, y));
    let middle = refine(dsp, &current.levels[1], &reference.levels[1], guesses);
    let (current, reference) = (&current.levels[0], &reference.levels[0]);
    let guesses = from_coarser(|x, y| middle.nearest(x, y).mv);
    let mut fine = refine(dsp, current, reference, guesses);
    for jump in scroll::jumps(dsp, current, reference, &fine) {
        for (x, y) in fine.size().positions() {
            let (corner, known) = ((x * SIDE, y * SIDE), &mut fine[(x, y)]);
            let block = current.view(corner.0, corner.1);
            if known.sad > STEP_COST {
                *known = descend(dsp, block, reference, corner, [jump, jump, known.mv]);
            }
        }
    }
    in_quarters(&fine)
}

fn in_quarters(fine: &Grid<Match>) -> Grid<Mv> {
    Grid::from_fn(fine.size(), |x, y| {
        let found = fine[(x, y)];
        Mv::new(found.mv.x.saturating_mul(8), found.mv.y.saturating_mul(8)) + found.fraction(8)
    })
}

/// Guesses for [`refine`], from the motion of the level above.
fn from_coarser(coarser: impl Fn(usize, usize) -> Mv) -> impl Fn(usize, usize) -> [Mv; 3] {
    move |x, y| {
        let doubled = |x, y| coarser(x, y) + coarser(x, y);
        let (x, y) = (x / 2, y / 2);
        [doubled(x, y), doubled(x + 1, y), doubled(x, y + 1)]
    }
}

/// Searches a level, starting from the motion of the blocks done so far, and from `guesses` at that
/// of each block and of those to its right and below it.
fn refine(
    dsp: Dsp,
    current: &Plane<u8>,
    reference: &Plane<u8>,
    guesses: impl Fn(usize, usize) -> [Mv; 3],
) -> Grid<Match> {
    let blocks = current.size().in_blocks(SIDE);
    let mut field = Grid::new(blocks, Match::default());
    for y in 0..blocks.h {
        for x in 0..blocks.w {
            let [own, right, below] = guesses(x, y);
            let left = if x > 0 { field[(x - 1, y)].mv } else { own };
            let above = if y > 0 { field[(x, y - 1)].mv } else { own };
            let corner = if y > 0 {
                field.nearest(x + 1, y - 1).mv
            } else {
                own
            };
            let starts = [
                left,
                above,
                own,
                right,
                below,
                Mv::median([left, above, corner]),
                Mv::ZERO,
            ];
            field[(x, y)] = descend(
                dsp,
                current.view(x * SIDE, y * SIDE),
                reference,
                (x * SIDE, y * SIDE),
                starts,
            );
        }
    }
    field
}

/// Walks downhill from the best of `starts`, whose first two are the neighbours' motion.
#[inline(always)]
fn descend<const N: usize>(
    dsp: Dsp,
    block: View<'_, u8>,
    reference: &Plane<u8>,
    (x, y): (usize, usize),
    starts: [Mv; N],
) -> Match {
    let (size, slack) = (reference.size(), (MARGIN - SIDE - MAX_STEPS - 2) as i16);
    let (x, y) = (x as i16, y as i16);
    let inside = |mv: Mv| {
        Mv::new(
            mv.x.max(-x - slack).min(size.w as i16 - x + slack),
            mv.y.max(-y - slack).min(size.h as i16 - y + slack),
        )
    };
    let sad = |mv: Mv| {
        dsp.sad(
            block,
            reference.view_signed((x + mv.x).into(), (y + mv.y).into()),
            SQUARE,
        )
    };
    let penalty =
        |mv: Mv| STEP_COST * u32::from(mv.distance(starts[0]).min(mv.distance(starts[1])).min(8));
    let (mut best, mut least) = (Match::default(), u32::MAX);
    for (index, &start) in starts.iter().enumerate() {
        if !starts[..index].contains(&start) {
            let mv = inside(start);
            let sad = sad(mv);
            if sad + penalty(mv) < least {
                (best.mv, best.sad, least) = (mv, sad, sad + penalty(mv));
            }
        }
    }
    for _ in 0..MAX_STEPS {
        let centre = best.mv;
        best.around = dsp.sad_around(
            block,
            reference.view_signed((x + centre.x - 1).into(), (y + centre.y - 1).into()),
        );
        for (step, sad) in DIAMOND.into_iter().zip(best.around) {
            let mv = centre + step;
            if sad < least && sad + penalty(mv) < least {
                (best.mv, best.sad, least) = (mv, sad, sad + penalty(mv));
            }
        }
        if best.mv == centre {
            break;
        }
    }
    best
}
