//! Writes the encoder's packets, and its reconstruction, to files that appear whole or not at all.

use std::collections::BTreeMap;

use anyhow::Result;
use codec_core::{Config, Encoder, PictureBuf, Sample};
use indicatif::ProgressBar;
use media::Warning;

use crate::{
    output::{Destination, Staged},
    progress::frame_counter,
    signals::BlockedSignals,
    y4m,
};

pub struct Sink<'a, S: Sample> {
    stream: Staged<'a>,
    keyframe_sei: Vec<u8>,
    /// Whether the stream is standard MV-HEVC.
    is_multiview: bool,
    bytes: u64,
    /// The size of each access unit.
    sizes: Vec<u64>,
    /// Where each keyframe starts.
    keyframes: Vec<u64>,
    progress: ProgressBar,
    recon: Option<Recon<'a, S>>,
}

impl<'a, S: Sample> Sink<'a, S> {
    /// Creates the temporary files. Call it before starting any other thread: from here on, a
    /// shutdown signal removes the files and ends the process.
    pub fn new(
        output: &'a Destination,
        recon: Option<&'a Destination>,
        config: &Config,
        keyframe_sei: Vec<u8>,
    ) -> Result<Self> {
        let signals = BlockedSignals::block()?;
        let stream = output.stage()?;
        let recon = recon.map(|recon| Recon::new(recon, config)).transpose()?;
        let files = [Some(&stream), recon.as_ref().map(|recon| &recon.file)];
        signals.remove_when_raised(files.into_iter().flatten().map(Staged::path))?;
        Ok(Self {
            stream,
            keyframe_sei,
            is_multiview: config.stereo.is_some() && config.research.is_none(),
            bytes: 0,
            sizes: Vec::new(),
            keyframes: Vec::new(),
            progress: frame_counter()?,
            recon,
        })
    }

    /// Writes every packet that the encoder has ready.
    pub fn drain(&mut self, encoder: &mut Encoder<S>) -> Result<()> {
        while let Some(packet) = encoder.receive() {
            // With parameter sets at every keyframe, the stream can be cut or joined there.
            let mut data = packet.data;
            if packet.keyframe {
                self.keyframes.push(self.bytes);
                data = [encoder.parameter_sets(), &self.keyframe_sei, &data].concat();
                if self.is_multiview {
                    data = media::in_order_of_layers(&data);
                }
            }
            self.stream.write(&data)?;
            self.bytes += data.len() as u64;
            self.sizes.push(data.len() as u64);
            self.progress.inc(1);
            if let Some((recon, picture)) = self.recon.as_mut().zip(packet.reconstruction) {
                let views = [picture].into_iter().chain(packet.second_reconstruction);
                recon.add(packet.index, views.collect())?;
            }
        }
        Ok(())
    }

    /// Gives every keyframe's `parameter_sets` the level that the finished stream needs.
    pub fn raise_level(
        &mut self,
        parameter_sets: &[u8],
        config: &Config,
    ) -> Result<Option<Warning>> {
        let (raised, warning) = media::with_needed_level(parameter_sets, config, &self.sizes);
        // A higher level may need less emulation prevention, and Annex B allows zeros before a
        // start code.
        let padding = vec![0; parameter_sets.len().saturating_sub(raised.len())];
        let raised = [padding, raised].concat();
        // Only the VPS and the first SPS change, which come first with two views too.
        let changed = raised
            .iter()
            .zip(parameter_sets)
            .rposition(|(new, old)| new != old);
        if let Some(last) = changed {
            for &keyframe in &self.keyframes {
                self.stream.overwrite(keyframe, &raised[..=last])?;
            }
        }
        Ok(warning)
    }

    /// Renames the files to their final names. Returns the number of frames and the stream's size.
    pub fn commit(self) -> Result<(u64, u64)> {
        self.recon.map(|recon| recon.file.commit()).transpose()?;
        self.stream.commit()?;
        Ok((self.progress.position(), self.bytes))
    }
}

/// Puts reconstructed pictures back into display order.
struct Recon<'a, S: Sample> {
    file: Staged<'a>,
    early: BTreeMap<u64, Vec<PictureBuf<S>>>,
    next: u64,
    frame: Vec<u8>,
}

impl<'a, S: Sample> Recon<'a, S> {
    fn new(destination: &'a Destination, config: &Config) -> Result<Self> {
        let mut file = destination.stage()?;
        let mut shown = config.clone();
        (shown.width, shown.height) = config.view_size()?;
        shown.width *= 1 + u32::from(config.stereo.is_some());
        file.write(y4m::header_line::<S>(&shown).as_bytes())?;
        Ok(Self {
            file,
            early: BTreeMap::new(),
            next: 0,
            frame: Vec::new(),
        })
    }

    fn add(&mut self, index: u64, views: Vec<PictureBuf<S>>) -> Result<()> {
        self.early.insert(index, views);
        while let Some(views) = self.early.remove(&self.next) {
            y4m::fill_frame(&mut self.frame, &views);
            self.file.write(&self.frame)?;
            self.next += 1;
        }
        Ok(())
    }
}
