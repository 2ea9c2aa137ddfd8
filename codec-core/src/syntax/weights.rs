//! The weights of explicit weighted prediction, and the writing of pred_weight_table (7.3.6.3).

use super::bits::BitWriter;

/// The most weights that a slice may signal. Those of the two chroma planes count separately.
pub const MAX_WEIGHTS: usize = 24;

/// A gain and an offset for one plane of one reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight {
    /// Over the plane's denominator.
    pub gain: i16,
    /// In 8-bit sample values.
    pub offset: i16,
}

impl Weight {
    /// The weight that changes nothing.
    pub const fn unit(log2_denominator: u32) -> Self {
        Self {
            gain: 1 << log2_denominator,
            offset: 0,
        }
    }

    /// The offset that keeps neutral chroma neutral. Chroma offsets are coded against it.
    pub fn neutral_offset(gain: i16, log2_denominator: u32) -> i32 {
        128 - ((128 * i32::from(gain)) >> log2_denominator)
    }
}

#[derive(Clone, Debug)]
pub struct WeightTable {
    /// For luma and for chroma.
    pub log2_denominators: [u32; 2],
    /// By list, reference index and plane.
    pub lists: [Vec<[Weight; 3]>; 2],
}

impl WeightTable {
    /// The shortest table that changes nothing, for lists of these lengths.
    pub fn unit(lengths: [usize; 2]) -> Self {
        Self {
            log2_denominators: [0; 2],
            lists: lengths.map(|length| vec![[Weight::unit(0); 3]; length]),
        }
    }

    pub fn write(&self, w: &mut BitWriter) {
        let [luma_log2, chroma_log2] = self.log2_denominators;
        w.unsigned(luma_log2 as usize);
        w.signed(chroma_log2 as i32 - luma_log2 as i32);
        let [luma_unit, chroma_unit] = self.log2_denominators.map(Weight::unit);
        let has_luma = |weights: &[Weight; 3]| weights[0] != luma_unit;
        let has_chroma = |weights: &[Weight; 3]| weights[1..] != [chroma_unit; 2];
        for list in &self.lists {
            list.iter().for_each(|weights| w.flag(has_luma(weights)));
            list.iter().for_each(|weights| w.flag(has_chroma(weights)));
            for weights @ [luma, chroma @ ..] in list {
                if has_luma(weights) {
                    w.signed((luma.gain - luma_unit.gain).into());
                    w.signed(luma.offset.into());
                }
                for &Weight { gain, offset } in chroma.iter().filter(|_| has_chroma(weights)) {
                    w.signed((gain - chroma_unit.gain).into());
                    w.signed(i32::from(offset) - Weight::neutral_offset(gain, chroma_log2));
                }
            }
        }
    }
}
