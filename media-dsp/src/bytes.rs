//! Searches in packets.

/// Where `needle` first occurs.
pub fn find(bytes: &[u8], needle: &[u8]) -> Option<usize> {
    memchr::memmem::find(bytes, needle)
}

/// The length that is left without the zeros at the end.
pub fn unpadded_length(bytes: &[u8]) -> usize {
    (bytes.iter().rposition(|&byte| byte != 0)).map_or(0, |last| last + 1)
}
