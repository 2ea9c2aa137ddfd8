//! Writes the encoder's packets, and its reconstruction, to files that appear whole or not at all.

use std::{collections::BTreeMap, fs, path::PathBuf, process, thread};

use anyhow::{Context, Result};
use codec_core::{Config, Encoder, PictureBuf, Sample};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nix::sys::signal::{SigSet, Signal};
use tokio::signal::unix::SignalKind;

use super::y4m;
use crate::{
    output::{Destination, Staged},
    signals::is_ignored,
};

pub struct Sink<'a, S: Sample> {
    stream: Staged<'a>,
    keyframe_sei: Vec<u8>,
    bytes: u64,
    /// Counts the pictures written, and shows the count on a terminal.
    progress: ProgressBar,
    recon: Option<Recon<'a, S>>,
}

impl<'a, S: Sample> Sink<'a, S> {
    /// Starts the files. Call it before any other thread is started: from here on, a signal to
    /// stop removes them and ends the process.
    pub fn new(
        output: &'a Destination,
        recon: Option<&'a Destination>,
        config: &Config,
        keyframe_sei: Vec<u8>,
    ) -> Result<Self> {
        let signals = hold_signals()?;
        let stream = output.stage()?;
        let recon = recon.map(|recon| Recon::new(recon, config)).transpose()?;
        let files = [Some(&stream), recon.as_ref().map(|recon| &recon.file)];
        let paths = files
            .into_iter()
            .flatten()
            .map(|file| file.path().to_owned())
            .collect();
        thread::Builder::new()
            .spawn(move || remove_at_signal(signals, paths))
            .context("cannot start a thread")?;
        Ok(Self {
            stream,
            keyframe_sei,
            bytes: 0,
            progress: ProgressBar::no_length()
                .with_style(ProgressStyle::with_template(
                    "{pos} frames, {per_sec:1}, {elapsed}",
                )?)
                .with_finish(ProgressFinish::AndClear),
            recon,
        })
    }

    /// Writes every packet that the encoder has ready.
    pub fn drain(&mut self, encoder: &mut Encoder<S>) -> Result<()> {
        while let Some(packet) = encoder.receive() {
            // With parameter sets at every keyframe, the stream can be cut or joined there.
            let headers = [encoder.parameter_sets(), &self.keyframe_sei];
            for part in headers
                .into_iter()
                .filter(|_| packet.keyframe)
                .chain([&packet.data[..]])
            {
                self.stream.write(part)?;
                self.bytes += part.len() as u64;
            }
            self.progress.inc(1);
            if let Some((recon, picture)) = self.recon.as_mut().zip(packet.reconstruction) {
                recon.add(packet.index, picture)?;
            }
        }
        Ok(())
    }

    /// Gives the files their names. Returns the stream's pictures and bytes.
    pub fn commit(self) -> Result<(u64, u64)> {
        self.recon.map(|recon| recon.file.commit()).transpose()?;
        self.stream.commit()?;
        Ok((self.progress.position(), self.bytes))
    }
}

/// Puts reconstructed pictures back into display order.
struct Recon<'a, S: Sample> {
    file: Staged<'a>,
    early: BTreeMap<u64, PictureBuf<S>>,
    next: u64,
    frame: Vec<u8>,
}

impl<'a, S: Sample> Recon<'a, S> {
    fn new(destination: &'a Destination, config: &Config) -> Result<Self> {
        let mut file = destination.stage()?;
        file.write(y4m::header_line::<S>(config).as_bytes())?;
        Ok(Self {
            file,
            early: BTreeMap::new(),
            next: 0,
            frame: y4m::FRAME_MARKER.to_vec(),
        })
    }

    fn add(&mut self, index: u64, picture: PictureBuf<S>) -> Result<()> {
        self.early.insert(index, picture);
        while let Some(picture) = self.early.remove(&self.next) {
            self.frame.truncate(y4m::FRAME_MARKER.len());
            for row in picture.as_picture().rows() {
                self.frame.extend_from_slice(bytemuck::cast_slice(row));
            }
            self.file.write(&self.frame)?;
            self.next += 1;
        }
        Ok(())
    }
}

/// Keeps the signals to stop pending, in this thread and in all that it starts.
fn hold_signals() -> Result<SigSet> {
    let mut signals = Signal::SIGINT | Signal::SIGTERM;
    if !is_ignored(SignalKind::hangup()) {
        signals.add(Signal::SIGHUP);
    }
    signals.thread_block().context("cannot catch signals")?;
    Ok(signals)
}

/// A thread of its own does this, as the main one may be waiting on a pipe for ever.
fn remove_at_signal(signals: SigSet, paths: Vec<PathBuf>) {
    if let Ok(signal) = signals.wait() {
        paths.iter().for_each(|path| drop(fs::remove_file(path)));
        process::exit(128 + signal as i32);
    }
}
