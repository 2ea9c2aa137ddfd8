//! Tells a file that was cut off from one that is merely short.
//!
//! Demuxers take the end of the bytes for the end of the recording. A recording that never stated
//! its length, such as a browser's WebM or any transport stream, cannot be told from a cut one.

/// How many bytes from the start of a file [`stated_length`] needs.
pub(crate) const HEAD: u64 = 4096;

const EBML_HEADER: &[u8] = &[0x1a, 0x45, 0xdf, 0xa3];
const MATROSKA_SEGMENT: &[u8] = &[0x18, 0x53, 0x80, 0x67];

/// The least length that a Matroska or AVI file claims for itself.
pub(crate) fn stated_length(head: &[u8]) -> Option<u64> {
    if let Some(rest) = head.strip_prefix(b"RIFF") {
        let size = u32::from_le_bytes(*rest.first_chunk()?);
        // A writer that cannot seek leaves the field at its largest value.
        return (size != u32::MAX).then_some(u64::from(size));
    }
    let (header_size, rest) = ebml_size(head.strip_prefix(EBML_HEADER)?)?;
    let rest = rest.get(usize::try_from(header_size).ok()?..)?;
    let (segment_size, rest) = ebml_size(rest.strip_prefix(MATROSKA_SEGMENT)?)?;
    Some((head.len() - rest.len()) as u64 + segment_size)
}

/// An element's size (RFC 8794, section 4) and the bytes after it. `None` for "unknown".
fn ebml_size(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let width = bytes.first()?.leading_zeros() as usize + 1;
    let (field, rest) = bytes.split_at_checked(width).filter(|_| width <= 8)?;
    let unknown = (1 << (7 * width)) - 1;
    let size = field
        .iter()
        .fold(0, |size, &byte| size << 8 | u64::from(byte))
        & unknown;
    (size != unknown).then_some((size, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_length_that_was_filled_in_counts() {
        let matroska = |size: &[u8]| [EBML_HEADER, &[0x82, 0, 0], MATROSKA_SEGMENT, size].concat();
        assert_eq!(stated_length(&matroska(&[0x41, 0x00])), Some(13 + 256));
        assert_eq!(stated_length(&matroska(&[0xff])), None);
        assert_eq!(
            stated_length(&matroska(&[1, 255, 255, 255, 255, 255, 255, 255])),
            None
        );
        assert_eq!(stated_length(&matroska(&[0])), None);
        assert_eq!(stated_length(b"RIFF\x10\x01\0\0AVI "), Some(272));
        assert_eq!(stated_length(b"RIFF\xff\xff\xff\xffAVI "), None);
    }
}
