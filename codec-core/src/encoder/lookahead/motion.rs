//! Hierarchical motion estimation (HME) on lowres pictures: a full search at an eighth of the size,
//! then a diamond search from predicted vectors at a quarter and at a half.
//!
//! While a scale is searched, vectors count its whole samples.

use super::{
    lowres::{COARSEST, Lowres, MARGIN, SIDE, SQUARE},
    scroll,
};
use crate::{
    dsp::Dsp,
    encoder::shared::diamond::{self, SadMatch, SadSurface},
    motion::Mv,
    picture::{Grid, Plane, Size, Strided},
};

/// The cost, in SAD, of each sample of distance from the neighbours' vectors.
const STEP_COST: u32 = 4;
const MAX_STEPS: usize = 8;

/// The window of the full search, for a reference that is `distance` pictures away.
pub fn range(distance: u32) -> Size {
    match distance {
        0..=1 => Size::new(16, 16),
        2..=4 => Size::new(32, 24),
        _ => Size::new(64, 48),
    }
}

/// Searches every position in `range` around each block of the coarsest scale.
pub fn search_coarsest(dsp: Dsp, current: &Lowres, reference: &Lowres, range: Size) -> Grid<Mv> {
    let (current, reference) = (&current.scales[COARSEST], &reference.scales[COARSEST]);
    let (left, up) = (range.w as i32 / 2, range.h as i32 / 2);
    Grid::from_fn(current.size().in_blocks(SIDE), |x, y| {
        let window = reference.view_signed((x * SIDE) as i32 - left, (y * SIDE) as i32 - up);
        let (dx, dy) = dsp.full_search(current.view(x * SIDE, y * SIDE), window, range);
        Mv::new(dx as i16 - left as i16, dy as i16 - up as i16)
    })
}

/// The vector of each block of the finest scale, in quarter samples at full size.
pub fn vectors(dsp: Dsp, current: &Lowres, reference: &Lowres, distance: u32) -> Grid<Mv> {
    search(dsp, current, reference, range(distance))
}

/// As [`vectors`], to the other eye. The window is wide and very low.
pub fn disparities(dsp: Dsp, current: &Lowres, other_eye: &Lowres) -> Grid<Mv> {
    search(dsp, current, other_eye, Size::new(64, 6))
}

/// As [`vectors`], but only at the finest scale, from a `guess` for each block in the same unit.
pub fn vectors_near(
    dsp: Dsp,
    current: &Lowres,
    reference: &Lowres,
    guess: impl Fn(usize, usize) -> Mv,
) -> Grid<Mv> {
    let whole = |x, y| {
        let mv = guess(x, y) + Mv::new(4, 4);
        Mv::new(mv.x >> 3, mv.y >> 3)
    };
    let guesses = |x, y| [whole(x, y), whole(x + 1, y), whole(x, y + 1)];
    in_quarters(&refine(
        dsp,
        &current.scales[0],
        &reference.scales[0],
        guesses,
    ))
}

fn search(dsp: Dsp, current: &Lowres, reference: &Lowres, range: Size) -> Grid<Mv> {
    let coarse = search_coarsest(dsp, current, reference, range);
    let guesses = from_coarser(|x, y| coarse.nearest(x, y));
    let middle = refine(dsp, &current.scales[1], &reference.scales[1], guesses);
    let (current, reference) = (&current.scales[0], &reference.scales[0]);
    let guesses = from_coarser(|x, y| middle.nearest(x, y).mv);
    let mut fine = refine(dsp, current, reference, guesses);
    for scroll in scroll::find(dsp, current, reference, &fine) {
        for (x, y) in fine.size().positions() {
            let (corner, known) = ((x * SIDE, y * SIDE), &mut fine[(x, y)]);
            let block = current.view(corner.0, corner.1);
            if known.sad > STEP_COST {
                *known = search_block(dsp, block, reference, corner, [scroll, scroll, known.mv]);
            }
        }
    }
    in_quarters(&fine)
}

fn in_quarters(fine: &Grid<SadMatch>) -> Grid<Mv> {
    Grid::from_fn(fine.size(), |x, y| {
        let found = fine[(x, y)];
        Mv::new(found.mv.x.saturating_mul(8), found.mv.y.saturating_mul(8)) + found.fraction(8)
    })
}

/// Guesses for [`refine`], from the vectors of the next coarser scale.
fn from_coarser(coarser: impl Fn(usize, usize) -> Mv) -> impl Fn(usize, usize) -> [Mv; 3] {
    move |x, y| {
        let doubled = |x, y| coarser(x, y) + coarser(x, y);
        let (x, y) = (x / 2, y / 2);
        [doubled(x, y), doubled(x + 1, y), doubled(x, y + 1)]
    }
}

/// Searches one scale. A block starts from the vectors of its finished neighbours, and from three
/// `guesses`: for itself, for the block to its right and for the one below.
fn refine(
    dsp: Dsp,
    current: &Plane<u8>,
    reference: &Plane<u8>,
    guesses: impl Fn(usize, usize) -> [Mv; 3],
) -> Grid<SadMatch> {
    let blocks = current.size().in_blocks(SIDE);
    let mut field = Grid::new(blocks, SadMatch::default());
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
            field[(x, y)] = search_block(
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

/// A diamond search from `starts`, of which the first two are the neighbours' vectors.
#[inline(always)]
fn search_block<const N: usize>(
    dsp: Dsp,
    block: Strided<'_, u8>,
    reference: &Plane<u8>,
    (x, y): (usize, usize),
    starts: [Mv; N],
) -> SadMatch {
    let (size, slack) = (reference.size(), (MARGIN - SIDE - MAX_STEPS - 2) as i16);
    let (x, y) = (x as i16, y as i16);
    let inside = |mv: Mv| {
        Mv::new(
            mv.x.max(-x - slack).min(size.w as i16 - x + slack),
            mv.y.max(-y - slack).min(size.h as i16 - y + slack),
        )
    };
    let surface = LowresBlock {
        dsp,
        block,
        reference,
        x,
        y,
        neighbours: [starts[0], starts[1]],
    };
    diamond::search(&surface, &starts, inside, MAX_STEPS)
}

/// The block at `x` and `y`. A vector costs more the further it is from both `neighbours`.
struct LowresBlock<'a> {
    dsp: Dsp,
    block: Strided<'a, u8>,
    reference: &'a Plane<u8>,
    x: i16,
    y: i16,
    neighbours: [Mv; 2],
}

impl LowresBlock<'_> {
    #[inline(always)]
    fn reference_at(&self, dx: i16, dy: i16) -> Strided<'_, u8> {
        self.reference
            .view_signed((self.x + dx).into(), (self.y + dy).into())
    }
}

impl SadSurface for LowresBlock<'_> {
    type Cost = u32;
    const MAX_COST: u32 = u32::MAX;

    #[inline(always)]
    fn sad(&self, mv: Mv) -> u32 {
        self.dsp
            .sad(self.block, self.reference_at(mv.x, mv.y), SQUARE)
    }

    #[inline(always)]
    fn sad_cost(&self, sad: u32) -> u32 {
        sad
    }

    #[inline(always)]
    fn mv_cost(&self, mv: Mv) -> u32 {
        let [first, second] = self.neighbours;
        STEP_COST * u32::from(mv.distance(first).min(mv.distance(second)).min(8))
    }

    #[inline(always)]
    fn sads_around(&self, centre: Mv, _: Option<(Mv, u32)>) -> [u32; 4] {
        self.dsp
            .sad_around(self.block, self.reference_at(centre.x - 1, centre.y - 1))
    }
}
