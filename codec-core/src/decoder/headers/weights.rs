//! Parses pred_weight_table (7.3.6.3 and 7.4.7.3).

use super::bits::BitReader;
use crate::{
    decoder::Result,
    syntax::weights::{Weight, WeightTable},
};

/// `lengths` are those of the slice's reference lists.
pub fn read(bits: &mut BitReader<'_>, lengths: [usize; 2]) -> Result<WeightTable> {
    const DENOMINATOR: &str = "the denominator of weights";
    let luma = bits.at_most(7, DENOMINATOR)? as i32;
    let chroma = luma + bits.signed(-luma..=7 - luma, DENOMINATOR)?;
    let log2_denominators = [luma as u32, chroma as u32];
    Ok(WeightTable {
        log2_denominators,
        lists: [
            read_list(bits, lengths[0], log2_denominators)?,
            read_list(bits, lengths[1], log2_denominators)?,
        ],
    })
}

fn read_list(
    bits: &mut BitReader<'_>,
    length: usize,
    log2_denominators: [u32; 2],
) -> Result<Vec<[Weight; 3]>> {
    let [luma, chroma] = log2_denominators.map(Weight::unit);
    let flags: Vec<_> = (0..2 * length)
        .map(|_| bits.flag())
        .collect::<Result<_>>()?;
    let mut list = vec![[luma, chroma, chroma]; length];
    for (index, weights) in list.iter_mut().enumerate() {
        for (plane, weight) in weights.iter_mut().enumerate() {
            if !flags[plane.min(1) * length + index] {
                continue;
            }
            weight.gain += bits.signed(-128..=127, "a weight")? as i16;
            weight.offset = if plane == 0 {
                bits.signed(-128..=127, "a weight's offset")?
            } else {
                let neutral = Weight::neutral_offset(weight.gain, log2_denominators[1]);
                (neutral + bits.signed(-512..=511, "a weight's offset")?).clamp(-128, 127)
            } as i16;
        }
    }
    Ok(list)
}
