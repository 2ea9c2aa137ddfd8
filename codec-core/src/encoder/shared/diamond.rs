//! The small diamond search, in the two forms that all motion searches of the encoder use.
//!
//! [`search`] tries all four neighbours of a whole-sample vector in each step. [`refine`] is for
//! sub-sample vectors, where each try costs an interpolation, and so tries fewer.

use std::ops::Add;

use crate::motion::Mv;

/// Left, right, up and down.
pub const DIAMOND: [Mv; 4] = [Mv::new(-1, 0), Mv::new(1, 0), Mv::new(0, -1), Mv::new(0, 1)];

/// A block's vector, and the SADs at it and at the four points of [`DIAMOND`] around it.
#[derive(Clone, Copy, Default)]
pub struct SadMatch {
    pub mv: Mv,
    pub sad: u32,
    pub around: [u32; 4],
}

impl SadMatch {
    /// Estimates the sub-sample offset of the true minimum from `mv`, in `1 / scale` samples.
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

/// A block and its reference, as [`search`] sees them. Vectors count whole samples.
pub trait SadSurface {
    type Cost: Copy + PartialOrd + Add<Output = Self::Cost>;
    /// Above the cost of any vector.
    const MAX_COST: Self::Cost;

    fn sad(&self, mv: Mv) -> u32;
    fn sad_cost(&self, sad: u32) -> Self::Cost;
    fn mv_cost(&self, mv: Mv) -> Self::Cost;

    /// The SADs at the points of [`DIAMOND`] around `centre`. The `previous` centre's is known.
    #[inline(always)]
    fn sads_around(&self, centre: Mv, previous: Option<(Mv, u32)>) -> [u32; 4] {
        let mut sads = [0; 4];
        for (sad, step) in sads.iter_mut().zip(DIAMOND) {
            *sad = match previous {
                Some((mv, known)) if mv == centre + step => known,
                _ => self.sad(centre + step),
            };
        }
        sads
    }
}

/// From the cheapest of `starts`, moves to the cheapest neighbour until none is cheaper, or
/// `max_steps` times. Each distinct start is first passed through `clamp`.
#[inline(always)]
pub fn search<T: SadSurface>(
    surface: &T,
    starts: &[Mv],
    clamp: impl Fn(Mv) -> Mv,
    max_steps: usize,
) -> SadMatch {
    #[inline(always)]
    fn consider<T: SadSurface>(
        surface: &T,
        best: &mut SadMatch,
        least: &mut T::Cost,
        mv: Mv,
        sad: u32,
    ) {
        let distortion = surface.sad_cost(sad);
        if distortion < *least {
            let cost = distortion + surface.mv_cost(mv);
            if cost < *least {
                (best.mv, best.sad, *least) = (mv, sad, cost);
            }
        }
    }

    let (mut best, mut least) = (SadMatch::default(), T::MAX_COST);
    for (index, &start) in starts.iter().enumerate() {
        if !starts[..index].contains(&start) {
            let mv = clamp(start);
            consider(surface, &mut best, &mut least, mv, surface.sad(mv));
        }
    }
    let mut previous = None;
    for _ in 0..max_steps {
        let (centre, centre_sad) = (best.mv, best.sad);
        best.around = surface.sads_around(centre, previous);
        for (step, sad) in DIAMOND.into_iter().zip(best.around) {
            consider(surface, &mut best, &mut least, centre + step, sad);
        }
        if best.mv == centre {
            break;
        }
        previous = Some((centre, centre_sad));
    }
    best
}

/// The cheapest of `best`, a vector with its cost, and `others`. Of equals it is the first.
#[inline(always)]
pub fn cheapest<C: Copy + PartialOrd>(
    mut best: (Mv, C),
    others: impl IntoIterator<Item = Mv>,
    mut cost: impl FnMut(Mv) -> C,
) -> (Mv, C) {
    for mv in others {
        let cost = cost(mv);
        if cost < best.1 {
            best = (mv, cost);
        }
    }
    best
}

/// Which of the two directions of an axis [`refine`] tries first.
#[derive(Clone, Copy)]
pub enum FirstDirection {
    /// Always left, and up.
    Negative,
    /// At first the direction towards this vector, and then the one that was tried last.
    Towards(Mv),
}

/// Refines `best`, a vector and its cost, by up to `max_steps` steps along each axis. A step tries
/// one direction, and the opposite one only if that was no cheaper.
#[inline(always)]
pub fn refine<C: Copy + PartialOrd>(
    mut best: (Mv, C),
    max_steps: usize,
    first: FirstDirection,
    mut cost: impl FnMut(Mv) -> C,
) -> Mv {
    let mut directions = match first {
        FirstDirection::Negative => [0; 2],
        FirstDirection::Towards(mv) => [usize::from(mv.x > best.0.x), usize::from(mv.y > best.0.y)],
    };
    for _ in 0..max_steps {
        let centre = best.0;
        for (axis, direction) in DIAMOND.as_chunks::<2>().0.iter().zip(&mut directions) {
            for tried in [*direction, *direction ^ 1] {
                if let FirstDirection::Towards(_) = first {
                    *direction = tried;
                }
                let mv = best.0 + axis[tried];
                let cost = cost(mv);
                if cost < best.1 {
                    best = (mv, cost);
                    break;
                }
            }
        }
        if best.0 == centre {
            break;
        }
    }
    best.0
}
