//! Sample adaptive offset (SAO, 8.7.3), and the statistics from which the encoder chooses offsets.

use crate::{
    dsp::{EDGE_NEIGHBOURS, SaoStats},
    picture::{Sample, Size, Strided, StridedMut},
};

/// Each sample of row `y`, with its edgeIdx before the remapping of 8.7.3: 0 for a local minimum, 2
/// for no edge, and 4 for a local maximum.
#[inline(always)]
fn edge_indices<S: Sample>(
    decoded: Strided<'_, S>,
    y: usize,
    width: usize,
    class: usize,
) -> impl Iterator<Item = (i32, usize)> {
    let [a, b] = EDGE_NEIGHBOURS[class].map(|(dx, dy)| decoded.at(dx, dy).row(y, width));
    let edge_idx = |(sample, (a, b)): (&S, (&S, &S))| {
        (
            sample.get(),
            (2 + sample.cmp(a) as i32 + sample.cmp(b) as i32) as usize,
        )
    };
    decoded
        .at(1, 1)
        .row(y, width)
        .iter()
        .zip(a.iter().zip(b))
        .map(edge_idx)
}

pub fn edge_statistics<S: Sample>(
    source: Strided<'_, S>,
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
) -> [SaoStats; 4] {
    let mut tallies = [SaoStats::default(); 5];
    for (y, row) in source.rows(size).enumerate() {
        for (wanted, (sample, edge_idx)) in row.iter().zip(edge_indices(decoded, y, size.w, class))
        {
            tallies[edge_idx].count += 1;
            tallies[edge_idx].error += (wanted.get() - sample).clamp(-128, 127);
        }
    }
    [0, 1, 3, 4].map(|edge_idx| tallies[edge_idx])
}

pub fn offset_edges<S: Sample>(
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
    offsets: [i8; 4],
    mut target: StridedMut<'_, S>,
) {
    let by_edge_idx = [offsets[0], offsets[1], 0, offsets[2], offsets[3]];
    for y in 0..size.h {
        for (out, (sample, edge_idx)) in target
            .row(y, size.w)
            .iter_mut()
            .zip(edge_indices(decoded, y, size.w, class))
        {
            *out = S::clip(sample + i32::from(by_edge_idx[edge_idx]));
        }
    }
}

pub fn offset_bands<S: Sample>(
    mut samples: StridedMut<'_, S>,
    size: Size,
    first_band: usize,
    offsets: [i8; 4],
) {
    let mut by_band = [0; 32];
    (0..4).for_each(|i| by_band[(first_band + i) % 32] = i32::from(offsets[i]));
    for y in 0..size.h {
        for sample in samples.row(y, size.w) {
            *sample =
                S::clip(sample.get() + by_band[(sample.get() >> (S::BIT_DEPTH - 5)) as usize % 32]);
        }
    }
}
