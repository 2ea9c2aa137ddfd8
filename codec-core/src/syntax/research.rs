//! The header that opens a research (`.rmx`) stream, and is repeated before each keyframe. See
//! `docs/formats.md`.

use super::nal::Framing;
use crate::MvScheme;

/// Its first bit is forbidden_zero_bit set to 1, so it cannot be taken for a NAL unit.
pub const MAGIC: &[u8] = b"\x89RMX";
/// Raise it whenever a stream of an earlier version would decode differently. Streams of earlier
/// versions must stay readable.
pub const VERSION: u8 = 1;

/// The header spells out every option of the scheme, so that changing a default does not change how
/// a stored stream decodes.
pub fn header(scheme: MvScheme) -> Vec<u8> {
    let start = [0, 0, 0, Framing::Research as u8];
    [&start, MAGIC, &[VERSION], format!("{scheme}\n").as_bytes()].concat()
}
