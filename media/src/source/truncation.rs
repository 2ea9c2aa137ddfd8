//! Distinguishes a truncated file from one that is merely short.
//!
//! A demuxer treats the end of the bytes as the end of the recording. So a recording that never
//! stated its length, such as a browser's WebM or any transport stream, cannot be told from a
//! truncated one.

use crate::syntax::elements::ebml_size;

/// How many bytes from the start of a file [`stated_length`] needs.
pub(crate) const HEAD: u64 = 4096;

/// How many seconds a recording may end before its stated duration, which writers compute loosely.
const MAX_SHORTFALL: f64 = 0.5;

const EBML_HEADER: &[u8] = &[0x1a, 0x45, 0xdf, 0xa3];
const MATROSKA_SEGMENT: &[u8] = &[0x18, 0x53, 0x80, 0x67];
const ASF_HEADER: &[u8] = &[0x30, 0x26, 0xb2, 0x75, 0x8e, 0x66, 0xcf, 0x11];
const ASF_FILE_PROPERTIES: &[u8] = &[0xa1, 0xdc, 0xab, 0x8c, 0x47, 0xa9, 0xcf, 0x11];

/// The least length that a Matroska, AVI or ASF file claims for itself.
pub(crate) fn stated_length(head: &[u8]) -> Option<u64> {
    if let Some(rest) = head.strip_prefix(b"RIFF") {
        let size = u32::from_le_bytes(*rest.first_chunk()?);
        // A writer that cannot seek leaves the field at its largest value.
        return (size != u32::MAX).then_some(u64::from(size));
    }
    if head.starts_with(ASF_HEADER) {
        let properties = head[media_dsp::bytes::find(head, ASF_FILE_PROPERTIES)?..].get(..92)?;
        let is_broadcast = properties[88] & 1 != 0;
        return (!is_broadcast).then_some(u64::from_le_bytes(*properties[40..].first_chunk()?));
    }
    let (header_size, rest) = ebml_size(head.strip_prefix(EBML_HEADER)?)?;
    let rest = rest.get(usize::try_from(header_size).ok()?..)?;
    let (segment_size, rest) = ebml_size(rest.strip_prefix(MATROSKA_SEGMENT)?)?;
    Some((head.len() - rest.len()) as u64 + segment_size)
}

/// Whether the duration that was `found` is clearly less than the `stated` one. Both are in
/// seconds.
pub(crate) fn falls_short(stated: f64, found: f64) -> bool {
    found + MAX_SHORTFALL < stated
}

/// What is known of a file once its demuxer has come to an end.
pub(crate) struct EndOfInput<'a> {
    /// FFmpeg's name for the container format.
    pub(crate) format: &'a str,
    /// The duration that the file states, in seconds.
    pub(crate) stated: f64,
    /// The time at which its packets end, in seconds.
    pub(crate) found: f64,
    /// Whether the last packet of its video is nothing but zeros.
    pub(crate) ends_blank: bool,
    /// The offset at which its last packet ends.
    pub(crate) consumed: i64,
    /// Its size in bytes.
    pub(crate) length: i64,
}

impl EndOfInput<'_> {
    /// Why it is incomplete, if it is.
    pub(crate) fn reason(&self) -> Option<String> {
        let Self {
            stated,
            found,
            consumed,
            length,
            ..
        } = *self;
        let is_short = falls_short(stated, found);
        match self.format {
            _ if self.ends_blank => Some(format!(
                "it has only zeros after {found:.3} of {stated:.3} s, as in an unfinished download"
            )),
            // Y4M has no bytes after its last frame, and its demuxer silently drops a partial
            // frame.
            "yuv4mpegpipe" if (1..length).contains(&consumed) => {
                Some("it is cut off in its last frame".into())
            }
            // FLV and MXF state no size in bytes, but a finished file states its duration.
            "flv" | "mxf" if is_short => {
                Some(format!("it is cut off after {found:.3} of {stated:.3} s"))
            }
            // A download often allocates the file's whole size first. Editors can leave a stale
            // duration in a complete file, so at least a tenth of the bytes must be unread too.
            "matroska,webm" | "avi" | "asf"
                if is_short && (1..length / 10 * 9).contains(&consumed) =>
            {
                Some(format!(
                    "it has nothing readable after {found:.3} of {stated:.3} s, as in an unfinished download"
                ))
            }
            _ => None,
        }
    }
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
