//! Reads fields of any width, with the most significant bit first.

pub(crate) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// The next `width` bits, at most 32. `None` past the end.
    pub(crate) fn read(&mut self, width: usize) -> Option<u32> {
        let end = self.position + width;
        let bytes = self.bytes.get(self.position / 8..end.div_ceil(8))?;
        self.position = end;
        let aligned = super::elements::big_endian(bytes) >> (end.next_multiple_of(8) - end);
        Some((aligned & ((1 << width) - 1)) as u32)
    }

    pub(crate) fn flag(&mut self) -> Option<bool> {
        Some(self.read(1)? == 1)
    }

    pub(crate) fn skip(&mut self, width: usize) {
        self.position += width;
    }
}
