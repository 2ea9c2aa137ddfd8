//! Measures a picture against its source: PSNR, and XPSNR after Helmrich and others (2020), which
//! weighs each block's error down by how busy the source is there. Both are of luma.

use crate::{
    Ratio, Sample,
    picture::{Grid, Plane, Rect, Size, View},
};

/// The quality of a picture without any error.
const PERFECT: f32 = 100.0;
/// Above this area, activity is that of the picture at half its size.
const LARGE: usize = 2048 * 1152;
/// Up to this area, a lone quiet block gets no more weight than its neighbours.
const SMALL: usize = 640 * 480;
/// From this rate on, activity in time is a second difference.
const HIGH_RATE: u32 = 32;

/// How a picture was encoded, and how near it is to its source.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measure {
    /// Its rate factor.
    pub crf: f32,
    /// The mean squared error, where the peak is 1.
    pub squared_error: f64,
    /// The root of the same, weighted for XPSNR. It is 0 unless quality is the goal.
    pub weighted_error: f64,
}

impl Measure {
    /// The PSNR of pictures with this mean [`squared_error`](Self::squared_error).
    pub fn psnr(error: f64) -> f32 {
        xpsnr_of(error.sqrt())
    }

    /// The XPSNR of pictures with this mean [`weighted_error`](Self::weighted_error).
    pub fn xpsnr(error: f64) -> f32 {
        xpsnr_of(error)
    }

    pub(crate) fn of<S: Sample>(
        [source, decoded]: [&Plane<S>; 2],
        size: Size,
        weights: Option<&Weights>,
    ) -> Self {
        let error = |area: Rect| {
            let rows = |plane| Plane::view(plane, area.x, area.y).rows(area.size());
            let each = rows(source)
                .zip(rows(decoded))
                .map(|(a, b)| row_error(a, b));
            each.sum::<u64>() as f64
        };
        let (plain, weighted) = match weights {
            None => (error(Rect::new(0, 0, size.w, size.h)), 0.0),
            Some(weights) => weights
                .grid
                .size()
                .positions()
                .fold((0.0, 0.0), |sums, place| {
                    let error = error(block(place, weights.side, size));
                    (
                        sums.0 + error,
                        sums.1 + error * f64::from(weights.grid[place]),
                    )
                }),
        };
        let full = size.area() as f64 * f64::from(S::PEAK * S::PEAK);
        Self {
            crf: 0.0,
            squared_error: plain / full,
            weighted_error: (weighted / full).sqrt(),
        }
    }
}

pub fn xpsnr_of(error: f64) -> f32 {
    (-20.0 * libm::log10(error.max(0.0)) as f32).min(PERFECT)
}

pub fn error_of(xpsnr: f32) -> f64 {
    libm::pow(10.0, f64::from(xpsnr) / -20.0)
}

fn row_error<S: Sample>(a: &[S], b: &[S]) -> u64 {
    // So many squares of 10 bits fit 31.
    const RUN: usize = 2048;
    let run = |(a, b): (&[S], &[S])| {
        let differences = a
            .iter()
            .zip(b)
            .map(|(a, b)| i32::from(a.get() as i16 - b.get() as i16));
        differences
            .map(|difference| difference * difference)
            .sum::<i32>() as u64
    };
    a.chunks(RUN).zip(b.chunks(RUN)).map(run).sum()
}

fn block((x, y): (usize, usize), side: usize, size: Size) -> Rect {
    Rect::new(x * side, y * side, side, side).clipped(size)
}

/// What the squared error of each block counts for.
pub struct Weights {
    side: usize,
    grid: Grid<f32>,
}

impl Weights {
    /// `earlier` are the two pictures before this one, nearest first. Those before a stream are black.
    pub fn new<S: Sample>(
        luma: &Plane<S>,
        earlier: [Option<&Plane<S>>; 2],
        size: Size,
        rate: Ratio,
    ) -> Self {
        let share = size.area() as f32 / (3840.0 * 2160.0);
        let side = 4 * ((32.0 * share.sqrt() + 0.5) as usize).max(1);
        let usual = (16.0 * (1 << (2 * S::BIT_DEPTH - 9)) as f32 / share.sqrt()).sqrt();
        let least = (1 << (S::BIT_DEPTH - 6)) as f32;
        let factors = if rate.num / rate.den < HIGH_RATE {
            [1, 0]
        } else {
            [2, -1]
        };
        let black = vec![S::default(); side];
        let rim = if size.area() > LARGE { 2 } else { 1 };
        let mut grid = Grid::from_fn(size.in_blocks(side), |x, y| {
            let area = block((x, y), side, size);
            let (left, top) = (area.x.max(rim), area.y.max(rim));
            let inner = Rect::new(
                left,
                top,
                (area.x + area.w).min(size.w - rim).saturating_sub(left),
                (area.y + area.h).min(size.h - rim).saturating_sub(top),
            );
            let views = [Some(luma), earlier[0], earlier[1]].map(|plane| {
                plane.map_or(View::new(&black, 0), |plane| plane.view(area.x, area.y))
            });
            let around = luma.view(left - rim, top - rim);
            let (in_space, in_time) = match rim {
                1 => (
                    detail(around, inner.size()),
                    change(views, factors, area.size()),
                ),
                _ => (
                    coarse_detail(around, inner.size()),
                    coarse_change(views, factors, area.size()),
                ),
            };
            let activity = in_space as f32 / inner.size().area().max(1) as f32
                + 2.0 * in_time as f32 / area.size().area() as f32;
            usual / activity.max(least)
        });
        if size.area() <= SMALL {
            level_peaks(&mut grid);
        }
        Self { side, grid }
    }
}

/// The magnitudes of a high-pass filter. `around` starts one sample up and to the left.
fn detail<S: Sample>(around: View<'_, S>, size: Size) -> u32 {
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

/// As [`detail`], for each 2x2 samples. `around` starts two samples up and to the left.
fn coarse_detail<S: Sample>(around: View<'_, S>, size: Size) -> u32 {
    let cell = |(x, y): (usize, usize)| {
        // The kernel is symmetric, so fold its 6x6 samples into 3x3.
        let folded = |row: usize| {
            let [a, b] = [row, 5 - row].map(|row| around.at(2 * x, 2 * y).row(row, 6));
            [0, 1, 2].map(|at| a[at].get() + a[5 - at].get() + b[at].get() + b[5 - at].get())
        };
        let [outer, near, centre] = [0, 1, 2].map(folded);
        let rim = outer[1] + outer[2] + near[0] + centre[0];
        (12 * centre[2] - 3 * (centre[1] + near[2]) - 2 * near[1] - rim).unsigned_abs()
    };
    size.in_blocks(2).positions().map(cell).sum()
}

/// Of one row: each sample, less the two before it in time at these `factors`.
fn changes<'a, S: Sample>(
    views: [View<'a, S>; 3],
    factors: [i16; 2],
    y: usize,
    width: usize,
) -> impl Iterator<Item = i16> + 'a {
    let [now, last, before] =
        views.map(|view| view.row(y, width).iter().map(|sample| sample.get() as i16));
    (now.zip(last).zip(before))
        .map(move |((now, last), before)| now - factors[0] * last - factors[1] * before)
}

fn change<S: Sample>(views: [View<'_, S>; 3], factors: [i16; 2], size: Size) -> u32 {
    let row = |y| changes(views, factors, y, size.w).map(|change| u32::from(change.unsigned_abs()));
    (0..size.h).map(|y| row(y).sum::<u32>()).sum()
}

fn coarse_change<S: Sample>(views: [View<'_, S>; 3], factors: [i16; 2], size: Size) -> u32 {
    let mut columns = Vec::with_capacity(size.w);
    let rows = |y: usize| {
        let [upper, lower] = [y, y + 1].map(|y| changes(views, factors, y, size.w));
        columns.clear();
        columns.extend(upper.zip(lower).map(|(upper, lower)| upper + lower));
        let cells = columns.as_chunks().0.iter();
        cells
            .map(|[left, right]| u32::from((left + right).unsigned_abs()))
            .sum::<u32>()
    };
    (0..size.h).step_by(2).map(rows).sum()
}

/// Lowers each weight to the greatest of those beside and above it.
fn level_peaks(grid: &mut Grid<f32>) {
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
