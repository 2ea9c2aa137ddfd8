//! Reads a stretch of video back from a finished output, as a player's demuxer would.

use std::io::{Read, Seek};

use ffmpeg_next::{
    self as av,
    format::context::{Input, StreamIo},
};

use crate::{
    Error, Kind, Packet, Ratio, Result, Track,
    error::During,
    source::{open_input, track_of},
};

/// An output file. As an iterator, it gives the packets of its video, and forgives no fault.
pub struct OutputFile {
    input: Input,
    video: Track,
    found: Option<Packet>,
}

impl OutputFile {
    /// Opens a file whose first stream is its video.
    pub fn open(file: impl Read + Seek + Send + 'static) -> Result<Self> {
        let input = StreamIo::from_read_seek(file)
            .and_then(open_input)
            .during("open the output")?;
        let stream = input
            .stream(0)
            .filter(|stream| stream.parameters().medium() == av::media::Type::Video);
        let video = track_of(&stream.ok_or(Error::NoVideo)?, Kind::Video);
        Ok(Self {
            input,
            video,
            found: None,
        })
    }

    /// The video track.
    pub fn video(&self) -> &Track {
        &self.video
    }

    /// Moves to the keyframe that is shown at exactly `time`. Returns whether there is one.
    pub fn find_keyframe(&mut self, time: i64) -> Result<bool> {
        // MP4 is indexed by decoding time, so a seek can land late. Aim earlier until it does not.
        let mut target = self.video.time_base.rescale(time, Ratio::MICROSECOND);
        let mut step = 1_000_000;
        loop {
            self.found = None;
            let sought = self
                .input
                .seek(target, ..target)
                .or_else(|_| self.input.seek(target, ..));
            sought.during("seek in the output")?;
            self.found = self.next().transpose()?;
            if target < 0
                || self
                    .found
                    .as_ref()
                    .is_some_and(|packet| packet.pts <= Some(time))
            {
                break;
            }
            target -= step;
            step *= 2;
        }
        while let Some(packet) = self.next().transpose()? {
            if packet.key && packet.pts >= Some(time) {
                let exact = packet.pts == Some(time);
                self.found = Some(packet);
                return Ok(exact);
            }
        }
        Ok(false)
    }
}

impl Iterator for OutputFile {
    type Item = Result<Packet>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(packet) = self.found.take() {
            return Some(Ok(packet));
        }
        loop {
            let mut packet = av::Packet::empty();
            match packet.read(&mut self.input) {
                Ok(()) if packet.stream() != 0 => {}
                Err(av::Error::Eof) => return None,
                read => {
                    return Some(
                        read.during("read the output")
                            .map(|()| Packet::from_ffmpeg(&packet)),
                    );
                }
            }
        }
    }
}
