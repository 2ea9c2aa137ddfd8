//! The decoded picture buffer (DPB): reference marking by the RPS (8.3.2), and output by the
//! bumping process (C.5.2).

use std::{collections::VecDeque, sync::Arc};

use super::{
    Decoded, Result, Samples,
    headers::{SliceHeader, Sps},
    malformed,
    picture::{PictureDecoder, ReferenceData},
};
use crate::{
    PictureBuf, Sample,
    dsp::Dsp,
    motion::{Poc, StoredMotion},
    picture::Frame,
    reconstruct::inter::References,
    syntax::{nal::Layer, sei},
};

/// A [`Dpb`] of either bit depth.
pub trait AnyDpb: Send {
    /// Decodes a picture. It is not output before the next access unit starts, since its hash SEI
    /// or its second view may still follow.
    fn decode(
        &mut self,
        header: &SliceHeader,
        unit: &[u8],
        ready: &mut VecDeque<Decoded>,
    ) -> Result<()>;

    /// Checks the latest picture of a layer against `digests`, the MD5 of each plane.
    fn check_hash(&self, layer: Layer, digests: &[[u8; 16]; 3]) -> Result<()>;

    fn flush(&mut self, ready: &mut VecDeque<Decoded>);
}

struct DpbPicture<S> {
    frame: Frame<S>,
    motion: StoredMotion,
    is_reference: bool,
}

/// The pictures of all views that share a POC.
struct AccessUnit<S> {
    poc: Poc,
    /// By layer. Each is dropped once it is needed neither for reference nor for output.
    views: [Option<DpbPicture<S>>; 2],
    awaits_output: bool,
}

/// The DPB for one coded video sequence.
pub struct Dpb<S> {
    dsp: Dsp,
    sps: Arc<Sps>,
    wrap: fn(PictureBuf<S>) -> Samples,
    /// In decoding order.
    entries: Vec<AccessUnit<S>>,
    /// For each layer, a dropped frame whose memory the next picture reuses.
    spare: [Option<Frame<S>>; 2],
}

impl<S: Sample> Dpb<S> {
    pub fn new(dsp: Dsp, sps: &Arc<Sps>, wrap: fn(PictureBuf<S>) -> Samples) -> Self {
        Self {
            dsp,
            sps: Arc::clone(sps),
            wrap,
            entries: Vec::new(),
            spare: [None, None],
        }
    }

    fn reference(&self, layer: Layer, poc: Poc) -> Result<&DpbPicture<S>> {
        let entry = self.entries.iter().find(|entry| entry.poc == poc);
        match entry.and_then(|entry| entry.views[layer as usize].as_ref()) {
            Some(view) if view.is_reference => Ok(view),
            _ => malformed("a reference picture is missing"),
        }
    }

    fn drop_unneeded(&mut self) {
        for entry in self.entries.iter_mut().filter(|entry| !entry.awaits_output) {
            for (view, spare) in entry.views.iter_mut().zip(&mut self.spare) {
                if let Some(unneeded) = view.take_if(|view| !view.is_reference) {
                    *spare = Some(unneeded.frame);
                }
            }
        }
        self.entries
            .retain(|entry| entry.views.iter().any(Option::is_some));
    }

    /// The bumping process: outputs pictures in POC order, until at most `waiting` await output and
    /// the base layer has room for another picture.
    fn bump(&mut self, waiting: usize, ready: &mut VecDeque<Decoded>) {
        loop {
            self.drop_unneeded();
            let count =
                |rule: fn(&&AccessUnit<S>) -> bool| self.entries.iter().filter(rule).count();
            let due = count(|entry| entry.views[0].is_some()) >= self.sps.dpb_size
                || count(|entry| entry.awaits_output) > waiting;
            let candidates = self
                .entries
                .iter_mut()
                .filter(|entry| due && entry.awaits_output);
            let Some(first) = candidates.min_by_key(|entry| entry.poc) else {
                return;
            };
            first.awaits_output = false;
            let visible = |view: &DpbPicture<S>| {
                (self.wrap)(PictureBuf::copy_of(
                    &view.frame.cropped(self.sps.format.window),
                ))
            };
            let [base, second_view] = first
                .views
                .each_ref()
                .map(|view| view.as_ref().map(visible));
            ready.extend(base.map(|samples| Decoded {
                samples,
                second_view,
                frame_rate: self.sps.vui.frame_rate,
                sample_aspect_ratio: self.sps.vui.sample_aspect_ratio,
                color: self.sps.vui.color,
            }));
        }
    }

    fn decode_view(&mut self, header: &SliceHeader, unit: &[u8]) -> Result<DpbPicture<S>> {
        let slice = &header.slice;
        let fresh = || Frame::new(self.sps.format.coded, Frame::<S>::REFERENCE_MARGIN);
        let mut frame = self.spare[slice.layer as usize]
            .take()
            .unwrap_or_else(fresh);

        let reference = |poc: Poc| match poc == slice.poc {
            true => self.reference(Layer::Base, poc),
            false => self.reference(slice.layer, poc),
        };
        let frames = |list: usize| -> Result<_> {
            let frame = |&poc: &Poc| Ok(&reference(poc)?.frame);
            slice.lists[list].iter().map(frame).collect()
        };
        let motion = |poc: Option<Poc>| poc.map(|poc| Ok(&reference(poc)?.motion)).transpose();
        let refs = ReferenceData {
            references: &References {
                lists: [frames(0)?, frames(1)?],
                weights: slice.weights.as_ref(),
            },
            collocated: motion(slice.collocated_poc())?,
            base: motion((slice.layer == Layer::Second).then_some(slice.poc))?,
        };
        let mut picture = PictureDecoder::new(self.dsp, header, unit, refs, &mut frame);
        picture.reconstruct()?;
        let motion = StoredMotion::new(&picture.motion, slice, header.scheme.method());
        picture.filter();
        Ok(DpbPicture {
            frame,
            motion,
            is_reference: true,
        })
    }
}

impl<S: Sample> AnyDpb for Dpb<S> {
    fn decode(
        &mut self,
        header: &SliceHeader,
        unit: &[u8],
        ready: &mut VecDeque<Decoded>,
    ) -> Result<()> {
        let slice = &header.slice;
        for entry in &mut self.entries {
            if let Some(view) = &mut entry.views[slice.layer as usize] {
                view.is_reference &= slice.rps.contains(&entry.poc);
            }
        }
        if slice.layer == Layer::Second {
            self.drop_unneeded();
            let view = self.decode_view(header, unit)?;
            // `Headers` has checked that the latest access unit holds this picture's base view.
            if let Some(entry) = self.entries.last_mut() {
                entry.views[1] = Some(view);
            }
            return Ok(());
        }
        self.bump(self.sps.reorder, ready);
        if self.entries.iter().any(|entry| entry.poc == slice.poc) {
            return malformed("the picture order count is that of another picture");
        }
        let view = self.decode_view(header, unit)?;
        self.entries.push(AccessUnit {
            poc: slice.poc,
            views: [Some(view), None],
            awaits_output: header.is_output,
        });
        Ok(())
    }

    fn check_hash(&self, layer: Layer, digests: &[[u8; 16]; 3]) -> Result<()> {
        match self
            .entries
            .last()
            .map(|entry| &entry.views[layer as usize])
        {
            Some(Some(view)) if sei::digests(&view.frame) != *digests => {
                malformed("the samples do not have the MD5 that the stream gives")
            }
            _ => Ok(()),
        }
    }

    fn flush(&mut self, ready: &mut VecDeque<Decoded>) {
        self.bump(0, ready);
    }
}
