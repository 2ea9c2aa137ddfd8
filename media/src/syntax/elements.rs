//! Finds MP4 boxes and Matroska elements, to read what FFmpeg does not expose.

use std::{
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
};

/// The longest header of either syntax.
const MAX_HEADER: u64 = 16;
/// Far more than any header field or parameter set takes.
const MAX_CONTENT: u64 = 1 << 16;
/// A search gives up after this many siblings, since a hostile file may have millions.
const MAX_SIBLINGS: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum ElementSyntax {
    /// ISO/IEC 14496-12, 4.2.
    Boxes,
    /// RFC 8794.
    Ebml,
}

/// Where an element lies in its file.
pub(crate) struct Element {
    pub(crate) start: u64,
    pub(crate) content: Range<u64>,
}

/// An element's name, the size of its content (`None` if it runs to the end of its parent), and the
/// bytes after its header.
type Header<'a> = (&'a [u8], Option<u64>, &'a [u8]);

impl ElementSyntax {
    fn header(self, bytes: &[u8]) -> Option<Header<'_>> {
        match self {
            Self::Boxes => {
                let (size, rest) = bytes.split_first_chunk()?;
                let (name, rest) = rest.split_at_checked(4)?;
                match u32::from_be_bytes(*size) {
                    0 => Some((name, None, rest)),
                    1 => {
                        let (size, rest) = rest.split_first_chunk()?;
                        Some((name, Some(u64::from_be_bytes(*size).checked_sub(16)?), rest))
                    }
                    size => Some((name, Some(size.checked_sub(8)?.into()), rest)),
                }
            }
            Self::Ebml => {
                let (name, rest) = ebml_field(bytes)?;
                let (_, after) = ebml_field(rest)?;
                Some((name, ebml_size(rest).map(|(size, _)| size), after))
            }
        }
    }

    /// Finds the first element called `name` in the byte range `within`. An empty name matches any.
    pub(crate) fn find(
        self,
        file: &mut (impl Read + Seek),
        within: &Range<u64>,
        name: &[u8],
    ) -> io::Result<Option<Element>> {
        let mut start = within.start;
        for _ in 0..MAX_SIBLINGS {
            let bytes = read(file, &(start..within.end.min(start + MAX_HEADER)))?;
            let Some((own_name, size, rest)) = self.header(&bytes) else {
                break;
            };
            let first = start + (bytes.len() - rest.len()) as u64;
            // A truncated element ends where its parent does.
            let end = size.map_or(within.end, |size| {
                first.saturating_add(size).min(within.end)
            });
            if name.is_empty() || own_name == name {
                let content = first..end;
                return Ok(Some(Element { start, content }));
            }
            start = end;
        }
        Ok(None)
    }
}

/// Reads a range of a file, up to [`MAX_CONTENT`] bytes of it.
pub(crate) fn read(file: &mut (impl Read + Seek), range: &Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(range.start))?;
    file.take(range.end.saturating_sub(range.start).min(MAX_CONTENT))
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |all, &byte| all << 8 | u64::from(byte))
}

/// Splits off a variable-length field, whose first byte gives its width.
fn ebml_field(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let width = bytes.first()?.leading_zeros() as usize + 1;
    bytes.split_at_checked(width).filter(|_| width <= 8)
}

/// An element's size (RFC 8794, section 4) and the bytes after it. `None` for "unknown".
pub(crate) fn ebml_size(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (field, rest) = ebml_field(bytes)?;
    let unknown = (1 << (7 * field.len())) - 1;
    let size = big_endian(field) & unknown;
    (size != unknown).then_some((size, rest))
}

/// An MP4 box whose content is the `parts`, one after the other.
pub(crate) fn boxed(name: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    [
        &(content.len() as u32 + 8).to_be_bytes(),
        name,
        &content[..],
    ]
    .concat()
}
