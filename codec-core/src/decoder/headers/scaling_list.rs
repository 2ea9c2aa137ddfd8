//! Parses scaling_list_data (7.3.4).

use super::bits::BitReader;
use crate::{
    decoder::{Result, malformed},
    syntax::scaling_list::{MATRICES, ScalingList, ScalingLists},
};

/// Reads sps_scaling_list_data_present_flag, and the lists if it is set.
pub fn read(bits: &mut BitReader<'_>) -> Result<ScalingLists> {
    let mut all = ScalingLists::from_fn(ScalingList::default_for);
    if !bits.flag()? {
        return Ok(all);
    }
    for (log2, lists) in (2..).zip(&mut all.0) {
        let step = ScalingLists::matrix_step(log2);
        for matrix in (0..MATRICES).step_by(step) {
            lists[matrix] = match bits.flag()? {
                true => read_list(bits, log2)?,
                // A distance of 0 stands for the default, which the list still is.
                false => lists[matrix - step * bits.at_most(matrix / step, "a scaling list")?],
            };
        }
    }
    Ok(all)
}

fn read_list(bits: &mut BitReader<'_>, log2: usize) -> Result<ScalingList> {
    const WHAT: &str = "a scaling factor";
    let (mut list, mut factor) = (ScalingList::FLAT, 8);
    if log2 > 3 {
        factor = (8 + bits.signed(-7..=247, WHAT)?) as u8;
        list.dc = factor;
    }
    for place in ScalingList::places(log2) {
        factor = factor.wrapping_add_signed(bits.signed(-128..=127, WHAT)? as i8);
        list.factors[place] = factor;
    }
    if list.factors.contains(&0) {
        return malformed("a scaling factor is 0");
    }
    Ok(list)
}
