//! Intra sample prediction (8.4.4.2).

use crate::{
    dsp::{IntraNeighbours, tables::INTRA_ANGLES},
    picture::{Sample, StridedMut},
};

pub fn smooth_edge(edge: &IntraNeighbours, log2: usize, smoothed: &mut IntraNeighbours) {
    let last = 2 << log2;
    let corner = (edge.left[1] + 2 * edge.above[0] + edge.above[1] + 2) >> 2;
    for (from, to) in [
        (&edge.above, &mut smoothed.above),
        (&edge.left, &mut smoothed.left),
    ] {
        for (out, [before, middle, after]) in to[1..last].iter_mut().zip(from.array_windows()) {
            *out = (before + 2 * middle + after + 2) >> 2;
        }
        (to[0], to[last]) = (corner, from[last]);
    }
}

pub fn predict_planar<S: Sample>(
    edge: &IntraNeighbours,
    log2: usize,
    mut target: StridedMut<'_, S>,
) {
    let side = 1 << log2;
    let (right, below) = (
        i32::from(edge.above[side + 1]),
        i32::from(edge.left[side + 1]),
    );
    for y in 0..side {
        let left = i32::from(edge.left[y + 1]);
        for (x, (sample, &above)) in target
            .row(y, side)
            .iter_mut()
            .zip(&edge.above[1..])
            .enumerate()
        {
            let (x, y, side) = (x as i32, y as i32, side as i32);
            let sum = (side - 1 - x) * left
                + (x + 1) * right
                + (side - 1 - y) * i32::from(above)
                + (y + 1) * below;
            *sample = S::new((sum + side) >> (log2 + 1));
        }
    }
}

pub fn predict_angular<S: Sample>(
    edge: &IntraNeighbours,
    log2: usize,
    mode: usize,
    target: StridedMut<'_, S>,
) {
    match log2 {
        2 => angular::<S, 4>(edge, mode, target),
        3 => angular::<S, 8>(edge, mode, target),
        4 => angular::<S, 16>(edge, mode, target),
        _ => angular::<S, 32>(edge, mode, target),
    }
}

fn angular<S: Sample, const N: usize>(
    edge: &IntraNeighbours,
    mode: usize,
    mut target: StridedMut<'_, S>,
) {
    let mut line = [0; 112];
    edge.project::<N>(mode, &mut line);
    for distance in 0..N {
        let position = (distance as i32 + 1) * INTRA_ANGLES[mode];
        let (near, fraction) = (
            &line[(N as i32 + 1 + (position >> 5)) as usize..][..=N],
            (position & 31) as i16,
        );
        let values: [S; N] = std::array::from_fn(|i| {
            S::new((((32 - fraction) * near[i] + fraction * near[i + 1] + 16) >> 5).into())
        });
        if mode >= 18 {
            target.row(distance, N).copy_from_slice(&values);
        } else {
            values
                .into_iter()
                .enumerate()
                .for_each(|(y, value)| target.row(y, N)[distance] = value);
        }
    }
}
