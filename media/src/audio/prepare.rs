//! Carries out an [`AudioPlan`]: copies, pads or encodes a whole track in one go, so that it has no
//! seams.

use std::{fs::File, path::Path};

use super::{
    check::ExpectedAudio, mode::AudioMode, pad::pad, plan::AudioPlan, transcode::transcode,
};
use crate::{
    Result, Warning,
    container::Container,
    packets::{Packet, Reader, Track},
};

/// One audio track to make ready for its container.
pub struct AudioJob<'a> {
    /// The number of its stream in the source, for warnings.
    pub stream: u32,
    /// What the probe decided.
    pub plan: AudioPlan,
    /// What the user asked for.
    pub mode: AudioMode,
    /// The output's container.
    pub container: Container,
    /// The packet file of the source's track.
    pub input: &'a Path,
    /// Where to write a new packet file.
    pub output: &'a Path,
    /// Called for every packet, to show that the work is progressing.
    pub keep_alive: &'a dyn Fn(),
}

/// A track that is ready for its container.
pub struct Prepared {
    /// Whether it is in [`AudioJob::output`]. If not, the input is ready as it is.
    pub is_rewritten: bool,
    /// What the output must play. Plans of older releases do not say enough for it.
    pub expected: Option<ExpectedAudio>,
    /// How it differs from the source.
    pub warnings: Vec<Warning>,
}

impl AudioJob<'_> {
    /// Does the job.
    pub fn run(&self) -> Result<Prepared> {
        let plan = self.plan;
        let is_package = self.container == Container::Cmaf;
        let to_fill = plan.span.filter(|_| is_package && !plan.is_opaque);
        let is_rewritten = !plan.copy || to_fill.is_some();

        let padded = match to_fill.filter(|_| plan.copy) {
            Some(span) => {
                let (track, mut packets) = self.open(self.input)?;
                pad(
                    self.stream,
                    &track,
                    &mut packets,
                    span,
                    self.output,
                    self.keep_alive,
                )?
            }
            None => None,
        };
        let mut warnings = match padded {
            Some(warnings) => warnings,
            None if is_rewritten => {
                let (track, mut packets) = self.open(self.input)?;
                transcode(self, &track, &mut packets, to_fill)?
            }
            None => Vec::new(),
        };
        if plan.fallback_for.is_some() {
            // The task of its original tells what there is to tell.
            warnings.clear();
        } else if is_package && plan.is_opaque {
            let message = format!(
                "stream {} cannot be decoded by this FFmpeg, so it gets no stereo AAC fallback and no padding",
                self.stream
            );
            warnings.push(Warning::new("audio_unchecked", message));
        }

        let expected = plan.span.map(|span| {
            let ready = if is_rewritten {
                self.output
            } else {
                self.input
            };
            let (track, mut packets) = self.open(ready)?;
            ExpectedAudio::new(self, &track, &mut packets, span, to_fill.is_some())
        });
        Ok(Prepared {
            is_rewritten,
            expected: expected.transpose()?,
            warnings,
        })
    }

    fn open(&self, path: &Path) -> Result<(Track, impl Iterator<Item = Result<Packet>>)> {
        let (track, packets) = Reader::for_track(File::open(path)?)?;
        Ok((track, packets.inspect(|_| (self.keep_alive)())))
    }
}
