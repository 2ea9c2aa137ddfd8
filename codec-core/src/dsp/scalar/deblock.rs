//! The sample filters of deblocking (8.7.2.5).

use std::array;

use crate::{
    dsp::{DeblockThresholds, Direction},
    picture::{Sample, StridedMut},
};

/// The eight samples across an edge: p3 to p0, then q0 to q3.
type Line = [i32; 8];

/// Reads and writes the lines that cross an edge.
struct Lines<'a, S> {
    data: &'a mut [S],
    along: usize,
    across: usize,
}

impl<'a, S: Sample> Lines<'a, S> {
    fn new(samples: StridedMut<'a, S>, direction: Direction) -> Self {
        let (along, across) = match direction {
            Direction::Vertical => (samples.stride, 1),
            Direction::Horizontal => (1, samples.stride),
        };
        Self {
            data: samples.data,
            along,
            across,
        }
    }

    fn get(&self, line: usize) -> Line {
        array::from_fn(|i| self.data[line * self.along + i * self.across].get())
    }

    fn set(&mut self, line: usize, values: Line) {
        (1..7).for_each(|i| self.data[line * self.along + i * self.across] = S::clip(values[i]));
    }
}

pub fn deblock_luma<S: Sample>(
    samples: StridedMut<'_, S>,
    direction: Direction,
    thresholds: &DeblockThresholds,
) {
    let mut lines = Lines::new(samples, direction);
    for segment in (0..4).filter(|&segment| thresholds.tc[segment] != 0) {
        let (tc, beta) = (
            i32::from(thresholds.tc[segment]),
            i32::from(thresholds.beta[segment]),
        );
        let outer = [lines.get(segment * 4), lines.get(segment * 4 + 3)];
        let dp = outer.map(|s| (s[1] - 2 * s[2] + s[3]).abs());
        let dq = outer.map(|s| (s[6] - 2 * s[5] + s[4]).abs());
        let activities = [dp[0] + dp[1], dq[0] + dq[1]];
        if activities[0] + activities[1] >= beta {
            continue;
        }
        let strong = outer.iter().enumerate().all(|(i, s)| {
            2 * (dp[i] + dq[i]) < beta >> 2
                && (s[0] - s[3]).abs() + (s[4] - s[7]).abs() < beta >> 3
                && (s[3] - s[4]).abs() < (5 * tc + 1) >> 1
        });
        let smooth_sides = activities.map(|activity| activity < (beta + (beta >> 1)) >> 3);
        for line in segment * 4..segment * 4 + 4 {
            let values = lines.get(line);
            lines.set(
                line,
                if strong {
                    strong_filter(values, tc)
                } else {
                    weak_filter(values, tc, smooth_sides)
                },
            );
        }
    }
}

fn strong_filter(line: Line, tc: i32) -> Line {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = line;
    let smoothed = [
        p3,
        (2 * p3 + 3 * p2 + p1 + p0 + q0 + 4) >> 3,
        (p2 + p1 + p0 + q0 + 2) >> 2,
        (p2 + 2 * (p1 + p0 + q0) + q1 + 4) >> 3,
        (q2 + 2 * (q1 + q0 + p0) + p1 + 4) >> 3,
        (q2 + q1 + q0 + p0 + 2) >> 2,
        (2 * q3 + 3 * q2 + q1 + q0 + p0 + 4) >> 3,
        q3,
    ];
    array::from_fn(|i| smoothed[i].clamp(line[i] - 2 * tc, line[i] + 2 * tc))
}

fn weak_filter(line: Line, tc: i32, smooth_sides: [bool; 2]) -> Line {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = line;
    let delta = (9 * (q0 - p0) - 3 * (q1 - p1) + 8) >> 4;
    if delta.abs() >= 10 * tc {
        return line;
    }
    let delta = delta.clamp(-tc, tc);
    let second = |side: usize, [far, middle, near]: [i32; 3], delta: i32| {
        let change = ((((far + near + 1) >> 1) - middle + delta) >> 1).clamp(-(tc >> 1), tc >> 1);
        if smooth_sides[side] {
            middle + change
        } else {
            middle
        }
    };
    [
        p3,
        p2,
        second(0, [p2, p1, p0], delta),
        p0 + delta,
        q0 - delta,
        second(1, [q2, q1, q0], -delta),
        q2,
        q3,
    ]
}

pub fn deblock_chroma<S: Sample>(samples: StridedMut<'_, S>, direction: Direction, tc: [i16; 4]) {
    let mut lines = Lines::new(samples, direction);
    for line in (0..8).filter(|line| tc[line / 2] != 0) {
        let (mut s, tc) = (lines.get(line), i32::from(tc[line / 2]));
        let delta = ((4 * (s[4] - s[3]) + s[2] - s[5] + 4) >> 3).clamp(-tc, tc);
        s[3] += delta;
        s[4] -= delta;
        lines.set(line, s);
    }
}
