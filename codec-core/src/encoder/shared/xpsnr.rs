//! The block weights of XPSNR, after Helmrich and others (2020). The eye sees an error less where
//! the source is busy, so a block's weight is the inverse of its spatial and temporal activity: the
//! mean magnitude of a high-pass filter, plus that of the difference from earlier pictures.

use crate::{
    Ratio, Sample,
    picture::{Grid, Plane, Rect, Size, Strided},
};

/// Above this area, activity is measured on the picture at half its size.
const DOWNSAMPLE_ABOVE_AREA: usize = 2048 * 1152;
/// Up to this area, a lone quiet block gets no more weight than its neighbours.
const SMOOTH_UP_TO_AREA: usize = 640 * 480;
/// From this frame rate on, temporal activity is a second difference.
const HIGH_FRAME_RATE: u32 = 32;

/// The factor for the squared error of each luma block.
pub struct XpsnrWeights {
    side: usize,
    pub(super) grid: Grid<f32>,
}

impl XpsnrWeights {
    /// `earlier` are the two pictures before this one, nearest first. Pictures before the start of
    /// the stream count as black.
    pub fn new<S: Sample>(
        luma: &Plane<S>,
        earlier: [Option<&Plane<S>>; 2],
        size: Size,
        frame_rate: Ratio,
    ) -> Self {
        let share = size.area() as f32 / (3840.0 * 2160.0);
        let side = 4 * ((32.0 * share.sqrt() + 0.5) as usize).max(1);
        let typical_activity = (16.0 * (1 << (2 * S::BIT_DEPTH - 9)) as f32 / share.sqrt()).sqrt();
        let min_activity = (1 << (S::BIT_DEPTH - 6)) as f32;
        let factors = if frame_rate.num / frame_rate.den < HIGH_FRAME_RATE {
            [1, 0]
        } else {
            [2, -1]
        };
        let black = vec![S::default(); side];
        let border = if size.area() > DOWNSAMPLE_ABOVE_AREA {
            2
        } else {
            1
        };
        let mut grid = Grid::from_fn(size.in_blocks(side), |x, y| {
            let area = block_area((x, y), side, size);
            let (left, top) = (area.x.max(border), area.y.max(border));
            let inner = Rect::new(
                left,
                top,
                (area.x + area.w).min(size.w - border).saturating_sub(left),
                (area.y + area.h).min(size.h - border).saturating_sub(top),
            );
            let views = [Some(luma), earlier[0], earlier[1]].map(|plane| {
                plane.map_or(Strided::new(&black, 0), |plane| plane.view(area.x, area.y))
            });
            let around = luma.view(left - border, top - border);
            let (spatial, temporal) = match border {
                1 => (
                    spatial_activity(around, inner.size()),
                    temporal_activity(views, factors, area.size()),
                ),
                _ => (
                    downsampled_spatial_activity(around, inner.size()),
                    downsampled_temporal_activity(views, factors, area.size()),
                ),
            };
            let activity = spatial as f32 / inner.size().area().max(1) as f32
                + 2.0 * temporal as f32 / area.size().area() as f32;
            typical_activity / activity.max(min_activity)
        });
        if size.area() <= SMOOTH_UP_TO_AREA {
            smooth_weights(&mut grid);
        }
        Self { side, grid }
    }

    /// The samples of a block of `grid`, in a picture of `size`.
    pub(super) fn area(&self, block: (usize, usize), size: Size) -> Rect {
        block_area(block, self.side, size)
    }
}

fn block_area((x, y): (usize, usize), side: usize, size: Size) -> Rect {
    Rect::new(x * side, y * side, side, side).clipped(size)
}

/// The sum of the magnitudes of a high-pass filter. `around` starts one sample up and to the left.
fn spatial_activity<S: Sample>(around: Strided<'_, S>, size: Size) -> u32 {
    let row = |y: usize| {
        let [up, mid, down] =
            [0, 1, 2].map(|row| [0, 1, 2].map(|x| around.at(x, y).row(row, size.w)));
        let filtered = (0..size.w).map(|x| {
            let get = |row: &[S]| row[x].get() as i16;
            let beside = get(up[1]) + get(mid[0]) + get(mid[2]) + get(down[1]);
            let corners = get(up[0]) + get(up[2]) + get(down[0]) + get(down[2]);
            u32::from((12 * get(mid[1]) - 2 * beside - corners).unsigned_abs())
        });
        filtered.sum::<u32>()
    };
    (0..size.h).map(row).sum()
}

/// As [`spatial_activity`], for each 2x2 samples. `around` starts two samples up and to the left.
fn downsampled_spatial_activity<S: Sample>(around: Strided<'_, S>, size: Size) -> u32 {
    let cell = |(x, y): (usize, usize)| {
        // The kernel is symmetric, so fold its 6x6 samples into 3x3.
        let folded = |row: usize| {
            let [a, b] = [row, 5 - row].map(|row| around.at(2 * x, 2 * y).row(row, 6));
            [0, 1, 2].map(|at| a[at].get() + a[5 - at].get() + b[at].get() + b[5 - at].get())
        };
        let [outer, near, centre] = [0, 1, 2].map(folded);
        let border = outer[1] + outer[2] + near[0] + centre[0];
        (12 * centre[2] - 3 * (centre[1] + near[2]) - 2 * near[1] - border).unsigned_abs()
    };
    size.in_blocks(2).positions().map(cell).sum()
}

/// For each sample of row `y`: its value, less those in the two earlier pictures times `factors`.
fn temporal_differences<'a, S: Sample>(
    views: [Strided<'a, S>; 3],
    factors: [i16; 2],
    y: usize,
    width: usize,
) -> impl Iterator<Item = i16> + 'a {
    let [now, last, before] =
        views.map(|view| view.row(y, width).iter().map(|sample| sample.get() as i16));
    (now.zip(last).zip(before))
        .map(move |((now, last), before)| now - factors[0] * last - factors[1] * before)
}

fn temporal_activity<S: Sample>(views: [Strided<'_, S>; 3], factors: [i16; 2], size: Size) -> u32 {
    let row = |y| {
        temporal_differences(views, factors, y, size.w)
            .map(|difference| u32::from(difference.unsigned_abs()))
    };
    (0..size.h).map(|y| row(y).sum::<u32>()).sum()
}

fn downsampled_temporal_activity<S: Sample>(
    views: [Strided<'_, S>; 3],
    factors: [i16; 2],
    size: Size,
) -> u32 {
    let mut columns = Vec::with_capacity(size.w);
    let rows = |y: usize| {
        let [upper, lower] = [y, y + 1].map(|y| temporal_differences(views, factors, y, size.w));
        columns.clear();
        columns.extend(upper.zip(lower).map(|(upper, lower)| upper + lower));
        let cells = columns.as_chunks().0.iter();
        cells
            .map(|[left, right]| u32::from((left + right).unsigned_abs()))
            .sum::<u32>()
    };
    (0..size.h).step_by(2).map(rows).sum()
}

/// Limits each weight to the greatest of those beside and above it.
fn smooth_weights(grid: &mut Grid<f32>) {
    let width = grid.size().w;
    for (x, y) in grid.size().positions() {
        let neighbours = [
            (x > 0).then(|| grid[(x - 1, y)]),
            (x + 1 < width).then(|| grid[(x + 1, y)]),
            (y > 0).then(|| grid[(x, y - 1)]),
        ];
        if let Some(limit) = neighbours.into_iter().flatten().reduce(f32::max) {
            grid[(x, y)] = grid[(x, y)].min(limit);
        }
    }
}
