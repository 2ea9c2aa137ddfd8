//! Splits a byte stream into NAL units (Annex B), and removes emulation prevention bytes (7.4.2).

use super::{Result, malformed};
use crate::{Error, syntax::nal::Framing};

/// Well above the coded size of the worst case: the largest picture, of 10-bit noise, at the lowest
/// QP.
const MAX_NAL_BYTES: usize = 192 << 20;

pub struct NalUnit {
    pub framing: Framing,
    /// The NAL unit with its header, without emulation prevention bytes or trailing zeros.
    pub payload: Vec<u8>,
}

#[derive(Default)]
pub struct NalSplitter {
    bytes: Vec<u8>,
    /// Where the next NAL unit starts in `bytes`.
    start: usize,
    /// Where the search for the start code that ends it resumes.
    scanned: usize,
    /// Known from the first start code.
    framing: Option<Framing>,
    finished: bool,
    sent_too_late: bool,
}

impl NalSplitter {
    pub fn extend(&mut self, bytes: &[u8]) {
        if self.finished {
            self.sent_too_late |= !bytes.is_empty();
            return;
        }
        self.bytes.drain(..self.start);
        (self.start, self.scanned) = (0, self.scanned - self.start);
        self.bytes.extend_from_slice(bytes);
    }

    pub fn finish(&mut self) {
        self.finished = true;
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// The next NAL unit, if all its bytes have arrived.
    pub fn next_unit(&mut self) -> Result<Option<NalUnit>> {
        if self.sent_too_late {
            return Err(Error::Finished);
        }
        let Some(framing) = self.framing()? else {
            return Ok(None);
        };
        let (start, length) = (self.start, self.bytes.len());
        let found = self.bytes[self.scanned..]
            .array_windows()
            .position(|window| *window == [0, 0, framing as u8]);
        let end = found.map_or(length, |offset| self.scanned + offset);
        if end - start > MAX_NAL_BYTES {
            let reason = format!("a unit is longer than {} MiB", MAX_NAL_BYTES >> 20);
            return Err(Error::OversizedStream(reason));
        }
        if found.is_none() && (!self.finished || start == length) {
            self.scanned = length.saturating_sub(2).max(start);
            return Ok(None);
        }
        self.start = length.min(end + 3);
        self.scanned = self.start;
        let payload = unescaped(without_final_zeros(&self.bytes[start..end]))?;
        Ok(Some(NalUnit { framing, payload }))
    }

    /// Detects the framing from the stream's first start code, and skips that and any leading
    /// zeros.
    fn framing(&mut self) -> Result<Option<Framing>> {
        if self.framing.is_none() {
            let zeros = self.bytes.iter().take_while(|&&byte| byte == 0).count();
            self.framing = match self.bytes.get(zeros) {
                Some(1) if zeros >= 2 => Some(Framing::AnnexB),
                Some(2) if zeros >= 2 => Some(Framing::Research),
                Some(_) => {
                    return malformed("it is neither raw H.265 (Annex B) nor a research stream");
                }
                None => {
                    self.bytes.truncate(2);
                    return Ok(None);
                }
            };
            (self.start, self.scanned) = (zeros + 1, zeros + 1);
        }
        Ok(self.framing)
    }
}

fn without_final_zeros(bytes: &[u8]) -> &[u8] {
    let last = bytes.iter().rposition(|&byte| byte != 0);
    &bytes[..last.map_or(0, |last| last + 1)]
}

fn unescaped(bytes: &[u8]) -> Result<Vec<u8>> {
    let (mut payload, mut zeros) = (Vec::with_capacity(bytes.len()), 0);
    for &byte in bytes {
        match (zeros, byte) {
            (2, 0..3) => return malformed("a unit holds a forbidden run of zeros"),
            (2, 3) => {}
            _ => payload.push(byte),
        }
        zeros = if byte == 0 { zeros + 1 } else { 0 };
    }
    // cabac_zero_words may pad a slice.
    payload.truncate(without_final_zeros(&payload).len());
    Ok(payload)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_do_not_depend_on_how_the_bytes_arrive() {
        let stream = [
            0, 0, 0, 0, 1, 7, 0, 0, 3, 1, 0, 0, 0, 1, 8, 9, 0, 0, 1, 5, 0, 0, 3,
        ];
        for piece in 1..=stream.len() {
            let (mut splitter, mut units) = (NalSplitter::default(), Vec::new());
            for bytes in stream.chunks(piece).map(Some).chain([None]) {
                match bytes {
                    Some(bytes) => splitter.extend(bytes),
                    None => splitter.finish(),
                }
                while let Some(unit) = splitter.next_unit().unwrap() {
                    units.push(unit.payload);
                }
            }
            assert_eq!(
                units,
                [&[7, 0, 0, 1][..], &[8, 9], &[5]],
                "in pieces of {piece}"
            );
        }
    }
}
