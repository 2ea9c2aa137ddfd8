//! Reads a source's packets, and tells its end from damage.

use ffmpeg_next::{self as av, codec::Id, media::Type, packet::side_data::Type as AvSide};

use super::{Source, encrypted, time_base_of};
use crate::{
    Error, Packet, Ratio, Result, ffi, limits, nal::Syntax, splice::Role, truncation::Shortfall,
};

/// How many unreadable packets in a row mean that the demuxer will not recover.
const MAX_READ_FAULTS: u32 = 1000;

/// How many packets a demuxer may hold back of a stream that has ended.
const HELD_BACK: i64 = 4;

/// Codecs in which a packet of zeros means nothing. In PCM and raw video it is silence or black.
const NEVER_BLANK: [Id; 16] = [
    Id::H264,
    Id::HEVC,
    Id::AV1,
    Id::VP9,
    Id::MPEG4,
    Id::MPEG2VIDEO,
    Id::H263,
    Id::MJPEG,
    Id::PRORES,
    Id::DNXHD,
    Id::AAC,
    Id::AC3,
    Id::EAC3,
    Id::MP3,
    Id::DTS,
    Id::FLAC,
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

    /// Fails, unless the user wants what there is.
    pub(super) fn cut_off(&mut self, reason: String) -> Result<()> {
        if !self.reading.tolerate_damage {
            return Err(Error::Damaged(format!(
                "{reason}; --tolerate-damage takes what there is"
            )));
        }
        self.cut.get_or_insert(reason);
        Ok(())
    }

    fn note_unreadable(&mut self) {
        let at = self.elapsed();
        self.unreadable.get_or_insert((0, at)).0 += 1;
    }

    /// The next packet of any track, with its stream number. A read error is never the end.
    pub(crate) fn read(&mut self) -> Result<Option<(usize, Packet)>> {
        let mut faults = 0;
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
                Ok(()) => return self.take_in(&packet).map(Some),
                Err(av::Error::Eof) => return self.check_end().map(|()| None),
                Err(
                    cause @ (av::Error::InvalidData
                    | av::Error::Other {
                        errno: av::error::EAGAIN,
                    }),
                ) => {
                    if faults == MAX_READ_FAULTS {
                        return self
                            .cut_off(format!("it cannot be read to its end: {cause}"))
                            .map(|()| None);
                    } else if faults == 0 {
                        self.note_unreadable();
                    }
                    faults += 1;
                }
                // Some demuxers report the end of a cut-off file as any other error.
                Err(cause) => {
                    let reason = format!("it cannot be read to its end: {cause}");
                    return match self.is_exhausted() {
                        true => self.cut_off(reason).map(|()| None),
                        false => Err(Error::Damaged(reason)),
                    };
                }
            }
        }
    }

    /// Whether an index points at bytes that were set aside but never written.
    fn is_blank(&self, packet: &av::Packet) -> bool {
        let stream = self.input.stream(packet.stream());
        self.is_mp4
            && packet
                .data()
                .is_some_and(|data| data.iter().all(|&byte| byte == 0))
            && stream.is_some_and(|stream| NEVER_BLANK.contains(&stream.parameters().id()))
    }

    /// Whether every byte of the file has been read.
    fn is_exhausted(&mut self) -> bool {
        let position = ffi::read_position(&mut self.input);
        self.length
            .is_some_and(|length| position >= length.cast_signed())
    }

    fn take_in(&mut self, read: &av::Packet) -> Result<(usize, Packet)> {
        if ffi::packet_side_data(read, AvSide::EncryptionInfo).is_some() {
            return Err(encrypted());
        }
        let (stream, mut packet) = (read.stream(), Packet::from_ffmpeg(read));
        self.consumed = self
            .consumed
            .max((read.position() as i64).saturating_add(read.size() as i64));
        if read.is_corrupt() {
            self.note_unreadable();
        }
        let (role, time_base) = match self.input.stream(stream) {
            Some(_) if stream == self.video_stream => (Role::Video, self.video.time_base),
            Some(rival) if rival.parameters().medium() == Type::Video => {
                self.rivals
                    .entry(stream)
                    .or_insert((self.video_packets, 0))
                    .1 += 1;
                (Role::Follower, self.video.time_base)
            }
            Some(sound) if sound.parameters().medium() == Type::Audio => {
                (Role::Sound, time_base_of(&sound))
            }
            _ => (Role::Follower, self.video.time_base),
        };
        if let Some(splicer) = &mut self.splicer {
            splicer.shift(stream, role, &mut packet);
        }
        if let Some(time) = packet.pts.or(packet.dts).filter(|_| role != Role::Follower) {
            let [start, end] =
                [time, time.saturating_add(packet.duration)].map(|time| time_base.seconds(time));
            let covered = self.covered.get_or_insert(start..end);
            *covered = covered.start.min(start)..covered.end.max(end);
            if role == Role::Video {
                self.video_end = self.video_end.max(start);
            }
        }
        if role == Role::Video {
            packet.hidden |= self.is_mp4 && packet.pts.is_some_and(|time| time < 0);
            packet.hidden |= is_only_for_reference(&self.video.codec.name, &packet.data);
            self.video_packets += 1;
            self.ends_blank = false;
            // In a raw stream, FFmpeg may give each layer's picture a packet of its own.
            let syntax =
                Syntax::of(&self.video.codec).filter(|_| packet.key || self.video_packets <= 2);
            self.has_upper_layer |=
                syntax.is_some_and(|syntax| syntax.has_upper_layer(&packet.data));
        }
        limits::check_length(self.elapsed(), self.video_packets)?;
        Ok((stream, packet))
    }

    /// Demuxers take the end of what they can make sense of for the end of the recording.
    fn check_end(&mut self) -> Result<()> {
        let (position, format) = (ffi::read_position(&mut self.input), self.input.format());
        let shortfall = Shortfall {
            format: format.name(),
            stated: Ratio::MICROSECOND.seconds(self.input.duration()),
            found: self.covered.as_ref().map_or(0.0, |covered| covered.end),
            ends_blank: self.ends_blank,
            consumed: self.consumed,
            length: self.length.map_or(position, u64::cast_signed),
        };
        let reason = shortfall.reason().or_else(|| self.moved_on());
        reason.map_or(Ok(()), |reason| self.cut_off(reason))
    }

    /// Says so if an MPEG stream goes on in another video stream, where ours has ended.
    fn moved_on(&self) -> Option<String> {
        self.splicer.as_ref()?;
        let (stream, _) = self.rivals.iter().find(|(_, (before, own))| {
            self.video_packets - before <= HELD_BACK && *own > HELD_BACK
        })?;
        Some(format!(
            "its video stops near {:.3} s and goes on in stream {stream}, as where recordings are joined end to end",
            self.video_end - self.start()
        ))
    }
}

impl Iterator for Source {
    type Item = Result<Packet>;

    /// Every packet that is to be shown has a time, but not a meaningful one: this is for
    /// decoding from start to end.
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
    use crate::Reading;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the disk is gone"))
        }
    }

    #[test]
    fn read_error_is_not_the_end_of_the_file_even_where_damage_is_tolerated() {
        for format in ["mpegts", "matroska", "flv"] {
            let options = format!(
                "-v error -f lavfi -i testsrc2=s=96x64:d=30 -c:v libx264 -preset ultrafast -f {format} -"
            );
            let made = std::process::Command::new("ffmpeg")
                .args(options.split(' '))
                .output();
            let bytes = made.unwrap().stdout;
            let pipe = Cursor::new(bytes[..bytes.len() * 3 / 4].to_vec()).chain(Broken);
            let reading = Reading {
                tolerate_damage: true,
                ..Reading::default()
            };
            let mut packets = Source::from_pipe(pipe, reading).unwrap();
            let error = packets.find_map(Result::err).map(|error| error.to_string());
            assert!(
                error.is_some_and(|error| error.contains("cannot be read to its end")),
                "{format}"
            );
        }
    }
}
