//! Reads a source's packets, and distinguishes its true end from damage.

use ffmpeg_next::{self as av, packet::side_data::Type as AvSide};

use super::{
    demuxer::{has_false_times, time_base_of},
    input::{Source, encrypted},
    limits,
    splice::StreamRole,
    truncation::EndOfInput,
};
use crate::{
    Error, Ratio, Result,
    ffi::{self, MediaType},
    packets::Packet,
    syntax::nal::NalFormat,
};

/// How many unreadable packets in a row mean that the demuxer will not recover.
const MAX_READ_ERRORS: u32 = 1000;

/// How many packets of a stream that has ended may still come out of the demuxer's buffers.
const MAX_BUFFERED: i64 = 4;

/// Codecs in which a packet of zeros is invalid. In PCM and raw video it is silence or black.
const NEVER_BLANK: [&str; 16] = [
    "h264",
    "hevc",
    "av1",
    "vp9",
    "mpeg4",
    "mpeg2video",
    "h263",
    "mjpeg",
    "prores",
    "dnxhd",
    "aac",
    "ac3",
    "eac3",
    "mp3",
    "dts",
    "flac",
];

impl Source {
    /// The earliest time so far, in seconds.
    pub(super) fn start(&self) -> f64 {
        self.covered.as_ref().map_or(0.0, |covered| covered.start)
    }

    /// The seconds that have been read.
    pub(super) fn elapsed(&self) -> f64 {
        self.covered
            .as_ref()
            .map_or(0.0, |covered| covered.end - covered.start)
    }

    /// Reports that the file is truncated. This is an error unless damage is tolerated.
    pub(super) fn report_truncation(&mut self, reason: String) -> Result<()> {
        if !self.options.tolerate_damage {
            return Err(Error::Damaged(format!(
                "{reason}; --tolerate-damage takes what there is"
            )));
        }
        self.truncation.get_or_insert(reason);
        Ok(())
    }

    fn note_unreadable(&mut self) {
        let at = self.elapsed();
        self.unreadable.get_or_insert((0, at)).0 += 1;
    }

    /// The next packet of any track, with its stream number. A read error is never the end.
    pub(crate) fn read(&mut self) -> Result<Option<(usize, Packet)>> {
        let mut errors = 0;
        loop {
            let mut packet = av::Packet::empty();
            match packet.read(&mut self.input) {
                // An empty packet repeats the previous picture, which a gap in time does too.
                Ok(()) if packet.size() == 0 => {}
                Ok(()) if self.is_blank(&packet) => {
                    if packet.stream() == self.video_stream {
                        self.ends_blank = true;
                        self.note_unreadable();
                    }
                }
                Ok(()) => return self.accept_packet(&packet).map(Some),
                Err(av::Error::Eof) => return self.check_end().map(|()| None),
                Err(
                    cause @ (av::Error::InvalidData
                    | av::Error::Other {
                        errno: av::error::EAGAIN,
                    }),
                ) => {
                    if errors == MAX_READ_ERRORS {
                        return self
                            .report_truncation(format!("it cannot be read to its end: {cause}"))
                            .map(|()| None);
                    } else if errors == 0 {
                        self.note_unreadable();
                    }
                    errors += 1;
                }
                // Some demuxers report the end of a cut-off file as any other error.
                Err(cause) => {
                    let reason = format!("it cannot be read to its end: {cause}");
                    return match self.is_exhausted() {
                        true => self.report_truncation(reason).map(|()| None),
                        false => Err(Error::Damaged(reason)),
                    };
                }
            }
        }
    }

    /// Whether an MP4's index points at bytes that were allocated but never written.
    fn is_blank(&self, packet: &av::Packet) -> bool {
        let stream = self.input.stream(packet.stream());
        self.is_mp4
            && packet
                .data()
                .is_some_and(|data| media_dsp::bytes::unpadded_length(data) == 0)
            && stream
                .is_some_and(|stream| NEVER_BLANK.contains(&ffi::codec_name(&stream.parameters())))
    }

    /// Whether every byte of the file has been read.
    fn is_exhausted(&mut self) -> bool {
        let position = ffi::read_position(&mut self.input);
        self.length
            .is_some_and(|length| position >= length.cast_signed())
    }

    fn accept_packet(&mut self, read: &av::Packet) -> Result<(usize, Packet)> {
        if ffi::packet_side_data(read, AvSide::EncryptionInfo).is_some() {
            return Err(encrypted());
        }
        let (stream, mut packet) = (read.stream(), Packet::from_ffmpeg(read));
        self.consumed = self
            .consumed
            .max((read.position() as i64).saturating_add(read.size() as i64));
        if has_false_times(&self.input, &self.video.codec.name, read) {
            (packet.pts, packet.dts, packet.duration) = (None, None, 0);
        }
        if read.is_corrupt() {
            self.note_unreadable();
        }
        let (role, time_base) = match self.input.stream(stream) {
            Some(_) if stream == self.video_stream => (StreamRole::Video, self.video.time_base),
            Some(other) if MediaType::of(&other) == MediaType::Video => {
                self.other_videos
                    .entry(stream)
                    .or_insert((self.video_packets, 0))
                    .1 += 1;
                (StreamRole::Sparse, self.video.time_base)
            }
            Some(audio) if MediaType::of(&audio) == MediaType::Audio => {
                (StreamRole::Audio, time_base_of(&audio))
            }
            _ => (StreamRole::Sparse, self.video.time_base),
        };
        if let Some(splicer) = &mut self.splicer {
            splicer.shift(stream, role, &mut packet);
        }
        if let Some(time) = packet
            .pts
            .or(packet.dts)
            .filter(|_| role != StreamRole::Sparse)
        {
            let [start, end] =
                [time, time.saturating_add(packet.duration)].map(|time| time_base.seconds(time));
            let covered = self.covered.get_or_insert(start..end);
            *covered = covered.start.min(start)..covered.end.max(end);
            if role == StreamRole::Video {
                self.video_end = self.video_end.max(start);
            }
        }
        if role == StreamRole::Video {
            packet.hidden |= self.is_mp4 && packet.pts.is_some_and(|time| time < 0);
            packet.hidden |= is_only_for_reference(&self.video.codec.name, &packet.data);
            self.video_packets += 1;
            self.ends_blank = false;
            // In a raw stream, FFmpeg may give each layer's picture a packet of its own.
            let nal_format =
                NalFormat::of(&self.video.codec).filter(|_| packet.key || self.video_packets <= 2);
            self.has_upper_layer |=
                nal_format.is_some_and(|nal_format| nal_format.has_upper_layer(&packet.data));
        }
        limits::check_length(self.elapsed(), self.video_packets)?;
        Ok((stream, packet))
    }

    /// Checks that the file is complete. A demuxer reports a normal end wherever the readable data
    /// stops.
    fn check_end(&mut self) -> Result<()> {
        let (position, format) = (ffi::read_position(&mut self.input), self.input.format());
        let end = EndOfInput {
            format: format.name(),
            stated: Ratio::MICROSECOND.seconds(self.input.duration()),
            found: self.covered.as_ref().map_or(0.0, |covered| covered.end),
            ends_blank: self.ends_blank,
            consumed: self.consumed,
            length: self.length.map_or(position, u64::cast_signed),
        };
        let reason = end.reason().or_else(|| self.video_handover());
        reason.map_or(Ok(()), |reason| self.report_truncation(reason))
    }

    /// Describes the damage if the video of an MPEG stream ends and another video stream takes
    /// over.
    fn video_handover(&self) -> Option<String> {
        self.splicer.as_ref()?;
        let (stream, _) = self.other_videos.iter().find(|(_, (before, own))| {
            self.video_packets - before <= MAX_BUFFERED && *own > MAX_BUFFERED
        })?;
        Some(format!(
            "its video stops near {:.3} s and goes on in stream {stream}, as where recordings are joined end to end",
            self.video_end - self.start()
        ))
    }
}

impl Iterator for Source {
    type Item = Result<Packet>;

    /// Every packet gets the time 0, since the decoder drops pictures without one. This is for
    /// decoding from start to end, where times do not matter.
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.read().transpose()? {
                Ok((stream, _)) if stream != self.video_stream => {}
                Ok((_, packet)) => {
                    return Some(Ok(Packet {
                        pts: Some(0),
                        ..packet
                    }));
                }
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

/// Whether the header of a VP8 or VP9 frame says that it is not shown. Its time means nothing.
fn is_only_for_reference(codec: &str, packet: &[u8]) -> bool {
    match (codec, packet) {
        ("vp8", [first, ..]) => first & 0x10 == 0,
        // A superframe, which ends in its index, has a shown frame too.
        ("vp9", [first, .., last]) if last & 0xe0 != 0xc0 => {
            // Profile 3 takes one bit more. Then come show_existing_frame, frame_type and show_frame.
            let flags = first << u8::from(first & 0x30 == 0x30);
            flags & 0b1010 == 0
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, Cursor, Read};

    use super::*;
    use crate::SourceOptions;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the disk is gone"))
        }
    }

    #[test]
    fn read_error_is_not_the_end_of_the_file_even_where_damage_is_tolerated() {
        for format in ["mpegts", "matroska", "flv"] {
            let arguments = format!(
                "-v error -f lavfi -i testsrc2=s=96x64:d=30 -c:v libx264 -preset ultrafast -f {format} -"
            );
            let made = std::process::Command::new("ffmpeg")
                .args(arguments.split(' '))
                .output();
            let bytes = made.unwrap().stdout;
            let pipe = Cursor::new(bytes[..bytes.len() * 3 / 4].to_vec()).chain(Broken);
            let options = SourceOptions {
                tolerate_damage: true,
                ..SourceOptions::default()
            };
            let mut packets = Source::from_pipe(pipe, options).unwrap();
            let error = packets.find_map(Result::err).map(|error| error.to_string());
            assert!(
                error.is_some_and(|error| error.contains("cannot be read to its end")),
                "{format}"
            );
        }
    }
}
