//! Splits and frames the open bitstream units (OBUs) of AV1, clause 5.3.

pub(crate) const SEQUENCE_HEADER: u8 = 1;
pub(crate) const TEMPORAL_DELIMITER: u8 = 2;
const METADATA: u8 = 5;

const HAS_EXTENSION: u8 = 4;
const HAS_SIZE: u8 = 2;

/// The type and the whole bytes of each OBU. `None` if one is cut off.
pub(crate) fn split(mut data: &[u8]) -> Option<Vec<(u8, &[u8])>> {
    let mut units = Vec::new();
    while let Some(&header) = data.first() {
        let after_header = 1 + usize::from(header & HAS_EXTENSION != 0);
        let length = match header & HAS_SIZE {
            0 => data.len(),
            _ => {
                let (size, width) = leb128(data.get(after_header..)?)?;
                size.checked_add(after_header + width)?
            }
        };
        let (unit, rest) = data.split_at_checked(length)?;
        units.push((header >> 3 & 0xf, unit));
        data = rest;
    }
    Some(units)
}

/// A number, and how many bytes it takes: clause 4.10.5.
fn leb128(data: &[u8]) -> Option<(usize, usize)> {
    let width = 1 + data.iter().take(8).position(|byte| byte & 0x80 == 0)?;
    let value =
        (data[..width].iter().rev()).fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f));
    Some((value.try_into().ok()?, width))
}

/// A metadata OBU with a short payload: clause 5.8.
pub(crate) fn metadata(kind: u8, payload: &[u8]) -> Vec<u8> {
    const TRAILING_BITS: u8 = 0x80;
    let head = [METADATA << 3 | HAS_SIZE, payload.len() as u8 + 2, kind];
    [&head, payload, &[TRAILING_BITS]].concat()
}
