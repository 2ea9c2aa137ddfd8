//! Reads the SAO parameters of a CTU (7.3.8.3).

use std::array;

use super::cabac::CabacDecoder;
use crate::{
    decoder::headers::SliceHeader,
    syntax::{
        contexts as ctx,
        sao::{Offsets, max_offset},
    },
};

/// `neighbours` are the SAO parameters of the left and upper CTUs, if those exist.
pub fn read(
    bins: &mut CabacDecoder<'_>,
    header: &SliceHeader,
    neighbours: [Option<[Offsets; 3]>; 2],
) -> [Offsets; 3] {
    let mut planes = [Offsets::Off; 3];
    if header.sao == [false; 2] {
        return planes;
    }
    let mut neighbours = neighbours.into_iter().flatten();
    if let Some(merged) = neighbours.find(|_| bins.bin(ctx::SAO_MERGE)) {
        return merged;
    }
    let limit = max_offset(header.sps.format.bit_depth) as usize;
    for plane in (0..3).filter(|&plane| header.sao[plane.min(1)]) {
        // Cr takes its type and class from Cb.
        let (kind, shared_class) = match (plane, planes[1]) {
            (2, Offsets::Off) => (0, None),
            (2, Offsets::Band { .. }) => (1, None),
            (2, Offsets::Edge { class, .. }) => (2, Some(class)),
            _ => (bins.unary(2, &[ctx::SAO_TYPE]), None),
        };
        if kind == 0 {
            continue;
        }
        let magnitudes: [i8; 4] = array::from_fn(|_| bins.unary(limit, &[]) as i8);
        planes[plane] = if kind == 1 {
            let signed = |value: i8| {
                if value != 0 && bins.bypass_bin() {
                    -value
                } else {
                    value
                }
            };
            Offsets::Band {
                offsets: magnitudes.map(signed),
                first: bins.bypass(5) as u8,
            }
        } else {
            Offsets::Edge {
                offsets: array::from_fn(|index| magnitudes[index] * [1, -1][index / 2]),
                class: shared_class.unwrap_or_else(|| bins.bypass(2) as u8),
            }
        };
    }
    planes
}
