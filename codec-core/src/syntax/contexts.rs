//! CABAC's context variables: their layout, initial values (9.3.2.2) and adaptation (9.3.4.3.2).

use super::{Qp, slice::SliceType};

/// Defines each syntax element's first context index, packing all contexts into one array. Each
/// entry gives the initValues for I, P and B slices.
macro_rules! contexts {
    ($($name:ident: $i:expr, $p:expr, $b:expr;)*) => {
        contexts!(@offsets 0; $($name: $i;)*);
        const INITIAL: &[[&[u8]; 3]] = &[$([&$b, &$p, &$i]),*];
    };
    (@offsets $at:expr; $name:ident: $values:expr; $($rest:tt)*) => {
        pub const $name: usize = $at;
        contexts!(@offsets $name + $values.len(); $($rest)*);
    };
    (@offsets $at:expr;) => {
        pub const COUNT: usize = $at;
    };
}

const LAST_I: [u8; 18] = [
    110, 110, 124, 125, 140, 153, 125, 127, 140, 109, 111, 143, 127, 111, 79, 108, 123, 63,
];
const LAST_P: [u8; 18] = [
    125, 110, 94, 110, 95, 79, 125, 111, 110, 78, 110, 111, 111, 95, 94, 108, 123, 108,
];
const LAST_B: [u8; 18] = [
    125, 110, 124, 110, 95, 94, 125, 111, 111, 79, 125, 126, 111, 111, 79, 108, 123, 93,
];

contexts! {
    SAO_MERGE: [153], [153], [153];
    SAO_TYPE: [200], [185], [160];
    SPLIT_CU: [139, 141, 157], [107, 139, 126], [107, 139, 126];
    SKIP: [154; 3], [197, 185, 201], [197, 185, 201];
    PRED_MODE: [154], [149], [134];
    PART_MODE: [184, 154, 154, 154], [154, 139, 154, 154], [154, 139, 154, 154];
    PREV_INTRA_LUMA: [184], [154], [183];
    INTRA_CHROMA: [63], [152], [152];
    MERGE_FLAG: [154], [110], [154];
    MERGE_INDEX: [154], [122], [137];
    INTER_DIRECTION: [154; 5], [95, 79, 63, 31, 31], [95, 79, 63, 31, 31];
    REF_INDEX: [154; 2], [153, 153], [153, 153];
    MVD_GREATER0: [154], [140], [169];
    MVD_GREATER1: [154], [198], [198];
    MVP_FLAG: [154], [168], [168];
    ROOT_CBF: [154], [79], [79];
    SPLIT_TRANSFORM: [153, 138, 138], [124, 138, 94], [224, 167, 122];
    CBF_LUMA: [111, 141], [153, 111], [153, 111];
    CBF_CHROMA: [94, 138, 182, 154], [149, 107, 167, 154], [149, 92, 167, 154];
    QP_DELTA: [154; 2], [154; 2], [154; 2];
    TRANSFORM_SKIP: [139; 2], [139; 2], [139; 2];
    LAST_X: LAST_I, LAST_P, LAST_B;
    LAST_Y: LAST_I, LAST_P, LAST_B;
    CODED_GROUP: [91, 171, 134, 141], [121, 140, 61, 154], [121, 140, 61, 154];
    SIGNIFICANT:
        [111, 111, 125, 110, 110, 94, 124, 108, 124, 107, 125, 141, 179, 153, 125, 107, 125, 141, 179, 153, 125,
         107, 125, 141, 179, 153, 125, 140, 139, 182, 182, 152, 136, 152, 136, 153, 136, 139, 111, 136, 139, 111],
        [155, 154, 139, 153, 139, 123, 123, 63, 153, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
         166, 183, 140, 136, 153, 154, 170, 153, 123, 123, 107, 121, 107, 121, 167, 151, 183, 140, 151, 183, 140],
        [170, 154, 139, 153, 139, 123, 123, 63, 124, 166, 183, 140, 136, 153, 154, 166, 183, 140, 136, 153, 154,
         166, 183, 140, 136, 153, 154, 170, 153, 138, 138, 122, 121, 122, 121, 167, 151, 183, 140, 151, 183, 140];
    GREATER1:
        [140, 92, 137, 138, 140, 152, 138, 139, 153, 74, 149, 92,
         139, 107, 122, 152, 140, 179, 166, 182, 140, 227, 122, 197],
        [154, 196, 196, 167, 154, 152, 167, 182, 182, 134, 149, 136,
         153, 121, 136, 137, 169, 194, 166, 167, 154, 167, 137, 182],
        [154, 196, 167, 167, 154, 152, 167, 182, 182, 134, 149, 136,
         153, 121, 136, 122, 169, 208, 166, 167, 154, 152, 167, 182];
    GREATER2: [138, 153, 136, 167, 152, 152], [107, 167, 91, 122, 107, 167], [107, 167, 91, 107, 107, 167];
}

/// transIdxLps (table 9-47).
const NEXT_STATE_LPS: [u8; 64] = [
    0, 0, 1, 2, 2, 4, 4, 5, 6, 7, 8, 9, 9, 11, 11, 12, 13, 13, 15, 15, 16, 16, 18, 18, 19, 19, 21,
    21, 22, 22, 23, 24, 24, 25, 26, 26, 27, 27, 28, 29, 29, 30, 30, 30, 31, 32, 32, 33, 33, 33, 34,
    34, 35, 35, 35, 36, 36, 36, 37, 37, 37, 38, 38, 63,
];

/// The next state, by state and bin.
static NEXT: [[u8; 2]; 128] = {
    let mut next = [[0; 2]; 128];
    let mut state = 0;
    while state < 128 {
        let (index, mps) = (state / 2, state % 2);
        next[state][mps] = (if index < 62 { state + 2 } else { state }) as u8;
        next[state][1 - mps] =
            NEXT_STATE_LPS[index] * 2 + (if index == 0 { 1 - mps } else { mps }) as u8;
        state += 1;
    }
    next
};

/// The state of every context: `pStateIdx * 2 + valMps`.
#[derive(Clone)]
pub struct Contexts([u8; COUNT]);

impl Contexts {
    pub fn new(kind: SliceType, qp: Qp) -> Self {
        let mut states = [0; COUNT];
        let values = INITIAL.iter().flat_map(|element| element[kind as usize]);
        for (state, &value) in states.iter_mut().zip(values) {
            let (slope, offset) = (
                i32::from(value >> 4) * 5 - 45,
                i32::from(value & 15) * 8 - 16,
            );
            let start = (((slope * qp.get()) >> 4) + offset).clamp(1, 126) as u8;
            *state = if start <= 63 {
                (63 - start) * 2
            } else {
                (start - 64) * 2 + 1
            };
        }
        Self(states)
    }

    pub fn states(&self) -> &[u8; COUNT] {
        &self.0
    }

    /// Updates a context with `bin`. Returns `pStateIdx * 2` from before the update, plus 1 if the
    /// bin was the least probable symbol.
    #[inline(always)]
    pub fn observe(&mut self, context: usize, bin: bool) -> u8 {
        let state = self.0[context];
        self.0[context] = NEXT[usize::from(state % 128)][usize::from(bin)];
        state ^ u8::from(bin)
    }
}
