//! Reads a stretch of video back from a finished output, as a player's demuxer would.

use std::io::{Read, Seek};

use ffmpeg_next::{
    self as av,
    format::context::{Input, StreamIo},
};

use super::spatial;
use crate::{
    Error, Ratio, Result,
    error::During,
    ffi::MediaType,
    packets::{Kind, Packet, Track},
    source::{open_input, track_of},
    syntax::nal::{self, NalFormat},
};

/// An output file. As an iterator it gives the packets of its video, and any read error is an
/// error.
pub struct OutputFile {
    input: Input,
    video: Track,
    found: Option<Packet>,
}

impl OutputFile {
    /// Opens a file whose first stream is its video.
    pub fn open(file: impl Read + Seek + Send + 'static) -> Result<Self> {
        let input = StreamIo::from_read_seek(file)
            .and_then(|io| open_input(io, &[]))
            .during("open the output")?;
        let stream = input
            .stream(0)
            .filter(|stream| MediaType::of(stream) == MediaType::Video);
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

    /// The length that the container states, in seconds.
    pub fn seconds(&self) -> f64 {
        Ratio::MICROSECOND.seconds(self.input.duration())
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

/// Decodes the second view of a stereo output with our own decoder, as libavcodec may not be able to.
pub struct SecondViewDecoder {
    decoder: codec_core::Decoder,
    hashes: Vec<u64>,
}

impl SecondViewDecoder {
    /// Reads the parameter sets of a stereo MP4, and rewinds it.
    pub fn new(file: &mut (impl Read + Seek)) -> Result<Self> {
        let mut decoder = codec_core::Decoder::new();
        decoder.send(&spatial::parameter_sets(file)?);
        file.rewind()?;
        Ok(Self {
            decoder,
            hashes: Vec::new(),
        })
    }

    /// Decodes the next packet of `track`.
    pub fn send(&mut self, track: &Track, packet: &Packet) -> Result<()> {
        let nal_format = NalFormat::of(&track.codec).ok_or(Error::NoVideo)?;
        self.decoder
            .send(&nal::annex_b(nal_format.units(&packet.data)));
        self.drain()
    }

    /// The hash of each picture, in display order.
    pub fn finish(mut self) -> Result<Vec<u64>> {
        self.decoder.finish();
        self.drain()?;
        Ok(self.hashes)
    }

    fn drain(&mut self) -> Result<()> {
        while let Some(decoded) = self.decoder.receive()? {
            let lacking =
                || codec_core::Error::MalformedStream("a picture has no second view".into());
            self.hashes
                .push(decoded.second_view.ok_or_else(lacking)?.hash());
        }
        Ok(())
    }
}
