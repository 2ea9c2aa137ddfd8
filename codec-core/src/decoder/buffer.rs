//! The decoded picture buffer: what is kept for reference (8.3.2), and the order of output (C.5.2).

use std::{collections::VecDeque, sync::Arc};

use super::{
    Decoded, Result, Samples,
    headers::{Header, Sps},
    malformed,
    picture::PictureDecoder,
};
use crate::{
    PictureBuf, Sample,
    dsp::Dsp,
    motion::{Poc, StoredMotion},
    picture::Frame,
    reconstruct::inter::References,
    syntax::sei,
};

/// A [`PictureBuffer`] of either bit depth.
pub trait Pictures: Send {
    /// Decodes a picture. It stays back until the next, since its hash may yet follow.
    fn decode(&mut self, header: &Header, unit: &[u8], ready: &mut VecDeque<Decoded>)
    -> Result<()>;

    /// Compares the latest picture with the MD5 of each plane.
    fn check(&self, digests: &[[u8; 16]; 3]) -> Result<()>;

    fn flush(&mut self, ready: &mut VecDeque<Decoded>);
}

struct Entry<S> {
    poc: Poc,
    frame: Frame<S>,
    motion: StoredMotion,
    is_reference: bool,
    awaits_output: bool,
}

/// The pictures of one coded video sequence.
pub struct PictureBuffer<S> {
    dsp: Dsp,
    sps: Arc<Sps>,
    wrap: fn(PictureBuf<S>) -> Samples,
    /// In decoding order.
    entries: Vec<Entry<S>>,
    spare: Option<Frame<S>>,
}

impl<S: Sample> PictureBuffer<S> {
    pub fn new(dsp: Dsp, sps: &Arc<Sps>, wrap: fn(PictureBuf<S>) -> Samples) -> Self {
        Self {
            dsp,
            sps: Arc::clone(sps),
            wrap,
            entries: Vec::new(),
            spare: None,
        }
    }

    fn reference(&self, poc: Poc) -> Result<&Entry<S>> {
        let wanted = |entry: &&Entry<S>| entry.is_reference && entry.poc == poc;
        match self.entries.iter().find(wanted) {
            Some(entry) => Ok(entry),
            None => malformed("a reference picture is missing"),
        }
    }

    /// Outputs pictures until at most `waiting` wait, and there is room for another.
    fn make_room(&mut self, waiting: usize, ready: &mut VecDeque<Decoded>) {
        loop {
            let unneeded = |entry: &mut Entry<S>| !entry.is_reference && !entry.awaits_output;
            for entry in self.entries.extract_if(.., unneeded) {
                self.spare = Some(entry.frame);
            }
            let due = self.entries.len() >= self.sps.buffered
                || self
                    .entries
                    .iter()
                    .filter(|entry| entry.awaits_output)
                    .count()
                    > waiting;
            let candidates = self
                .entries
                .iter_mut()
                .filter(|entry| due && entry.awaits_output);
            let Some(first) = candidates.min_by_key(|entry| entry.poc) else {
                return;
            };
            first.awaits_output = false;
            ready.push_back(Decoded {
                samples: (self.wrap)(PictureBuf::copy_of(&first.frame.cropped(self.sps.window))),
                frame_rate: self.sps.display.frame_rate,
                sample_aspect_ratio: self.sps.display.sample_aspect_ratio,
                color: self.sps.display.color,
            });
        }
    }
}

impl<S: Sample> Pictures for PictureBuffer<S> {
    fn decode(
        &mut self,
        header: &Header,
        unit: &[u8],
        ready: &mut VecDeque<Decoded>,
    ) -> Result<()> {
        let slice = &header.slice;
        for entry in &mut self.entries {
            entry.is_reference &= slice.retained.contains(&entry.poc);
        }
        self.make_room(self.sps.reorder, ready);
        if self.entries.iter().any(|entry| entry.poc == slice.poc) {
            return malformed("the picture order count is that of another picture");
        }
        let fresh = || Frame::new(self.sps.coded, Frame::<S>::REFERENCE_MARGIN);
        let mut frame = self.spare.take().unwrap_or_else(fresh);

        let frames = |list: usize| -> Result<_> {
            let frame = |&poc: &Poc| Ok(&self.reference(poc)?.frame);
            slice.lists[list].iter().map(frame).collect()
        };
        let references = References([frames(0)?, frames(1)?]);
        let collocated = slice.collocated_poc().map(|poc| self.reference(poc));
        let collocated = collocated.transpose()?.map(|entry| &entry.motion);
        let mut picture =
            PictureDecoder::new(self.dsp, header, unit, &references, collocated, &mut frame);
        picture.reconstruct()?;
        let motion = StoredMotion::new(&picture.motion, slice, header.scheme.method());
        picture.filter();
        self.entries.push(Entry {
            poc: slice.poc,
            frame,
            motion,
            is_reference: true,
            awaits_output: header.is_output,
        });
        Ok(())
    }

    fn check(&self, digests: &[[u8; 16]; 3]) -> Result<()> {
        match self.entries.last() {
            Some(entry) if sei::digests(&entry.frame) != *digests => {
                malformed("the samples do not have the MD5 that the stream gives")
            }
            _ => Ok(()),
        }
    }

    fn flush(&mut self, ready: &mut VecDeque<Decoded>) {
        for entry in &mut self.entries {
            entry.is_reference = false;
        }
        self.make_room(0, ready);
    }
}
