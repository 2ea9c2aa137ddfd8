//! Lowres pictures: small 8-bit copies of a picture's luma, on which motion is cheap to find. Each
//! scale averages 2x2 samples of the one before.

use crate::{
    Sample,
    dsp::Dsp,
    encoder::shared::{Fade, Moments},
    motion::Mv,
    picture::{Grid, Plane, Size, Strided},
};

/// The side of the blocks in which every scale is searched.
pub const SIDE: usize = 8;
pub const SQUARE: Size = Size::square(SIDE);
/// Wide enough for the largest full search around a block that overhangs the edge.
pub const MARGIN: usize = 48;
/// The index of the smallest scale.
pub const COARSEST: usize = 2;

/// The picture at a half, a quarter and an eighth of its size.
pub struct Lowres {
    pub scales: [Plane<u8>; COARSEST + 1],
}

impl Lowres {
    pub fn new(coded: Size) -> Self {
        Self {
            scales: [2, 4, 8].map(|scale| Plane::new(coded.in_blocks(scale), MARGIN)),
        }
    }

    pub fn fill_from<S: Sample>(&mut self, dsp: Dsp, luma: &Plane<S>) {
        fn reduce<S: Sample>(dsp: Dsp, from: &Plane<S>, to: &mut Plane<u8>) {
            let size = to.size();
            dsp.halve(from.view(0, 0), size, to.view_mut(0, 0));
            to.extend_edges(0..size.h);
        }
        let [half, quarter, eighth] = &mut self.scales;
        reduce(dsp, luma, half);
        reduce(dsp, half, quarter);
        reduce(dsp, quarter, eighth);
    }

    /// The fade that gives this picture the brightness and contrast of `other`.
    pub fn fade_to(&self, other: &Self) -> Fade {
        let moments = |picture: &Self| {
            let plane = &picture.scales[COARSEST];
            let samples = plane
                .size()
                .positions()
                .map(|(x, y)| plane.view(x, y).data[0].into());
            Moments::of(samples.collect::<Vec<f32>>().iter().copied())
        };
        Fade::between(moments(self), moments(other))
    }

    /// A copy with the fade applied, or `None` if that changes nothing.
    pub fn faded(&self, fade: Fade) -> Option<Self> {
        (fade != Fade::NONE).then(|| {
            let table: [u8; 256] =
                std::array::from_fn(|value| fade.apply(value as f32).round() as u8);
            let scales = self.scales.each_ref().map(|from| {
                let (size, mut to) = (from.size(), Plane::new(from.size(), MARGIN));
                for (y, row) in from.view(0, 0).rows(size).enumerate() {
                    for (to, &from) in to.view_mut(0, y).row(0, size.w).iter_mut().zip(row) {
                        *to = table[usize::from(from)];
                    }
                }
                to.extend_edges(0..size.h);
                to
            });
            Self { scales }
        })
    }

    /// How much brighter this picture is than `other` on average, after moving each block of the
    /// finest scale by its vector. Only the first row of each block is read.
    pub fn brightness_over(&self, other: &Self, vectors: &Grid<Mv>) -> f32 {
        let (own, other) = (&self.scales[0], &other.scales[0]);
        let sum =
            |row: Strided<'_, u8>| -> i64 { row.row(0, SIDE).iter().copied().map(i64::from).sum() };
        let difference = |(column, row): (usize, usize)| {
            let (x, y, mv) = (column * SIDE, row * SIDE, vectors[(column, row)]);
            let moved = |at: usize, part: i16, side: usize| {
                at.saturating_add_signed((isize::from(part) + 4) >> 3)
                    .min(side - 1)
            };
            let size = other.size();
            sum(own.view(x, y)) - sum(other.view(moved(x, mv.x, size.w), moved(y, mv.y, size.h)))
        };
        let total: i64 = vectors.size().positions().map(difference).sum();
        total as f32 / (SIDE * vectors.size().area()) as f32
    }
}

/// Estimates a block's intra cost: the least SATD of vertical, horizontal and DC prediction.
pub fn intra_cost(dsp: Dsp, plane: &Plane<u8>, x: usize, y: usize) -> u32 {
    let (block, around) = (
        plane.view(x * SIDE, y * SIDE),
        plane.view_signed((x * SIDE) as i32 - 1, (y * SIDE) as i32 - 1),
    );
    let above = around.at(1, 0).row(0, SIDE);
    let from_left: [[u8; SIDE]; SIDE] =
        std::array::from_fn(|row| [around.row(row + 1, 1)[0]; SIDE]);
    let total: usize = above
        .iter()
        .zip(&from_left)
        .map(|(&a, b)| usize::from(a) + usize::from(b[0]))
        .sum();
    let mean = [((total + SIDE) / (2 * SIDE)) as u8; SIDE];
    let cost = |samples, stride| dsp.satd(block, Strided::new(samples, stride), SQUARE);
    cost(above, 0)
        .min(cost(from_left.as_flattened(), SIDE))
        .min(cost(&mean, 0))
}
