//! Writes the SAO parameters of a CTU (7.3.8.3).

use super::{bins::BinSink, contexts as ctx};

/// The offsets of one plane. Cb and Cr have the same variant and class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Offsets {
    #[default]
    Off,
    Band {
        first: u8,
        offsets: [i8; 4],
    },
    /// The first two offsets are never negative, the last two never positive.
    Edge {
        class: u8,
        offsets: [i8; 4],
    },
}

/// Whether a CTU copies the SAO parameters of its left or upper neighbour, or codes new ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SaoMerge {
    Left,
    Above,
    New,
}

pub const fn max_offset(bit_depth: u32) -> i32 {
    (1 << (bit_depth - 5)) - 1
}

/// The merge flags of the CTU in column `x` and row `y`.
pub fn write_merge(sink: &mut impl BinSink, (x, y): (usize, usize), merge: SaoMerge) {
    if x > 0 {
        sink.bin(ctx::SAO_MERGE, merge == SaoMerge::Left);
    }
    if y > 0 && merge != SaoMerge::Left {
        sink.bin(ctx::SAO_MERGE, merge == SaoMerge::Above);
    }
}

pub fn write_offsets(sink: &mut impl BinSink, plane: usize, parameters: Offsets, bit_depth: u32) {
    let (kind, offsets) = match parameters {
        Offsets::Off => (0, &[][..]),
        Offsets::Band { ref offsets, .. } => (1, &offsets[..]),
        Offsets::Edge { ref offsets, .. } => (2, &offsets[..]),
    };
    if plane < 2 {
        sink.unary(kind, 2, &[ctx::SAO_TYPE]);
    }
    offsets.iter().for_each(|offset| {
        sink.unary(
            offset.unsigned_abs().into(),
            max_offset(bit_depth) as usize,
            &[],
        )
    });
    match parameters {
        Offsets::Band { first, .. } => {
            offsets
                .iter()
                .filter(|&&offset| offset != 0)
                .for_each(|&offset| sink.bypass((offset < 0).into(), 1));
            sink.bypass(first.into(), 5);
        }
        Offsets::Edge { class, .. } if plane < 2 => sink.bypass(class.into(), 2),
        _ => {}
    }
}
