//! Parses short-term reference picture sets (RPS, 7.3.7 and 7.4.8).

use super::bits::BitReader;
use crate::{
    decoder::{Result, malformed},
    motion::Poc,
};

const MAX_PICTURES: usize = 15;
/// POC differences are stored in 16 bits, which 8.3.1 allows.
const MAX_DELTA_POC: usize = i16::MAX as usize;

#[derive(Clone, Copy, Debug, PartialEq)]
struct RpsEntry {
    /// Its POC minus the current picture's.
    delta_poc: i32,
    /// Whether the current picture may refer to it.
    used: bool,
}

/// The earlier pictures and then the later ones, each with the nearest first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ShortTermRps(Vec<RpsEntry>);

impl ShortTermRps {
    /// `earlier` are the SPS's sets so far, from which this one may be predicted.
    pub fn read(bits: &mut BitReader<'_>, earlier: &[Self], in_slice: bool) -> Result<Self> {
        let entries = if !earlier.is_empty() && bits.flag()? {
            let back = match in_slice {
                true => bits.at_most(earlier.len() - 1, "a reference picture set's origin")?,
                false => 0,
            };
            earlier[earlier.len() - 1 - back].predicted(bits)?
        } else {
            explicit(bits)?
        };
        let too_far = |entry: &RpsEntry| entry.delta_poc.unsigned_abs() as usize > MAX_DELTA_POC;
        if entries.len() > MAX_PICTURES || entries.iter().any(too_far) {
            return malformed("a reference picture set is out of range");
        }
        Ok(Self(entries))
    }

    /// Inter RPS prediction: reads a set that is predicted from this one. The candidates are this
    /// set's pictures and the picture that it belongs to, all shifted by deltaRps.
    fn predicted(&self, bits: &mut BitReader<'_>) -> Result<Vec<RpsEntry>> {
        let sign = if bits.flag()? { -1 } else { 1 };
        let delta_rps = sign * distance(bits)?;
        let mut entries = Vec::new();
        for delta_poc in self.0.iter().map(|entry| entry.delta_poc).chain([0]) {
            let (used, delta_poc) = (bits.flag()?, delta_poc + delta_rps);
            if (used || bits.flag()?) && delta_poc != 0 {
                entries.push(RpsEntry { delta_poc, used });
            }
        }
        entries.sort_by_key(|entry| (entry.delta_poc > 0, entry.delta_poc.abs()));
        Ok(entries)
    }

    /// The POCs of all pictures in the set, in display order.
    pub fn pocs(&self, current: Poc) -> Vec<Poc> {
        let mut pictures: Vec<_> = self
            .0
            .iter()
            .map(|m| Poc(current.0 + m.delta_poc))
            .collect();
        pictures.sort();
        pictures
    }

    /// The pictures that the current one may refer to.
    pub fn used(&self, current: Poc) -> Vec<Poc> {
        let entries = self.0.iter().filter(|entry| entry.used);
        entries
            .map(|entry| Poc(current.0 + entry.delta_poc))
            .collect()
    }
}

fn explicit(bits: &mut BitReader<'_>) -> Result<Vec<RpsEntry>> {
    let mut count = || bits.at_most(MAX_PICTURES, "a reference picture set");
    let mut entries = Vec::new();
    for (count, sign) in [(count()?, -1), (count()?, 1)] {
        let mut delta_poc = 0;
        for _ in 0..count {
            delta_poc += sign * distance(bits)?;
            let used = bits.flag()?;
            entries.push(RpsEntry { delta_poc, used });
        }
    }
    Ok(entries)
}

fn distance(bits: &mut BitReader<'_>) -> Result<i32> {
    Ok(1 + bits.at_most(MAX_DELTA_POC, "a reference picture set")? as i32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn predicted_set_is_the_earlier_one_shifted_and_thinned() {
        // Pictures -1, -3 and +2, all used: 011 010 1 1 010 1 010 1.
        let first = ShortTermRps::read(
            &mut BitReader::new(&[0b0110_1011, 0b0101_0101], 0),
            &[],
            false,
        );
        // Predicted with deltaRps -1: the first is used, the second dropped, the third kept unused,
        // and the first set's own picture used. 1 1 1 1 00 01 1.
        let bits = &mut BitReader::new(&[0b1111_0001, 0b1000_0000], 0);
        let set = ShortTermRps::read(bits, &[first.unwrap()], false).unwrap();
        assert_eq!(set.pocs(Poc(10)), [8, 9, 11].map(Poc));
        assert_eq!(set.used(Poc(10)), [9, 8].map(Poc));
    }
}
