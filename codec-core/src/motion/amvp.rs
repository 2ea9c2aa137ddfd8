//! Advanced motion vector prediction (AMVP, 8.5.3.2.6 and 8.5.3.2.7): the two candidate predictors
//! for an explicitly coded vector.

use super::{
    AmvpList, Motion, Mv, Poc, PredictionBlock, Predictor, candidates::same, field::Neighbours,
};

impl Predictor<'_> {
    pub(super) fn amvp_candidates(
        &self,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> AmvpList {
        let spatial = self.spatial_predictors(self.field.neighbours(block), list, reference);
        let temporal = || {
            self.temporal(block.rect, list, reference)
                .unwrap_or(Mv::ZERO)
        };
        AmvpList::of(match spatial {
            (Some(a), Some(b)) if !same(a, b) => [a, b],
            (Some(only), _) | (None, Some(only)) => [only, temporal()],
            (None, None) => [temporal(), Mv::ZERO],
        })
    }

    /// The spatial candidates: A from the left neighbours, and B from the upper ones.
    #[inline(always)]
    pub(super) fn spatial_predictors(
        &self,
        neighbours: Neighbours<Motion>,
        list: usize,
        reference: usize,
    ) -> (Option<Mv>, Option<Mv>) {
        let target = self.slice.lists[list][reference];
        let (left, above) = neighbours.split_at(2);
        let exact = |group| {
            self.first_vector(group, list, |poc| poc == target)
                .map(|(_, mv)| mv)
        };
        let scaled = |group| self.scaled_vector(group, list, target);
        // At most one candidate is scaled. It may come from the upper neighbours only if no left
        // neighbour is inter.
        if left.iter().any(|motion| motion.is_inter()) {
            (exact(left).or_else(|| scaled(left)), exact(above))
        } else {
            (exact(above), scaled(above))
        }
    }

    /// The first vector in `group`, scaled to point to `target`. A vector into the base view is a
    /// candidate only if `target` is the base view, and a temporal vector only if it is not.
    #[inline(always)]
    pub(super) fn scaled_vector(&self, group: &[Motion], list: usize, target: Poc) -> Option<Mv> {
        let current = self.slice.poc;
        let (poc, mv) =
            self.first_vector(group, list, |poc| (poc == current) == (target == current))?;
        Some(mv.scaled(current - poc, current - target))
    }

    /// The first vector in `group` whose reference picture is `wanted`. For each neighbour, `list`
    /// is tried before the other list.
    #[inline(always)]
    fn first_vector(
        &self,
        group: &[Motion],
        list: usize,
        wanted: impl Fn(Poc) -> bool,
    ) -> Option<(Poc, Mv)> {
        let from = |motion: &Motion, list: usize| {
            let (reference, mv) = motion.get(list)?;
            Some((self.slice.lists[list][reference], mv)).filter(|&(poc, _)| wanted(poc))
        };
        group
            .iter()
            .find_map(|motion| from(motion, list).or_else(|| from(motion, 1 - list)))
    }
}
