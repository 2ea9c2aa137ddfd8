//! The unit that opens a research (`.rmx`) stream, and each of its keyframes: see `docs/formats.md`.

use super::nal::Framing;
use crate::MvScheme;

/// Its first bit is one that no NAL unit may have set.
pub const MAGIC: &[u8] = b"\x89RMX";
/// Raised whenever a stream of an earlier version would decode differently. Those must stay readable.
pub const VERSION: u8 = 1;

/// Every option is spelt out, so that defaults are free to change.
pub fn header(scheme: MvScheme) -> Vec<u8> {
    let start = [0, 0, 0, Framing::Research as u8];
    [&start, MAGIC, &[VERSION], format!("{scheme}\n").as_bytes()].concat()
}
