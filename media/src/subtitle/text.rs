//! Converts text subtitles to a format that the container takes.

use ffmpeg_next::{self as av, codec::Id};

use crate::{
    container::Container,
    ffi,
    packets::{Kind, Packet, Track},
};

const TEXT_CODECS: [&str; 6] = ["subrip", "ass", "ssa", "webvtt", "mov_text", "text"];

/// The buffer size for one subtitle. In MP4 its text has a 16-bit length, and styles follow the
/// text.
const MAX_SUBTITLE: usize = 1 << 17;

pub(crate) struct TextTranscoder {
    decoder: av::decoder::Subtitle,
    encoder: av::encoder::subtitle::Encoder,
    buffer: Vec<u8>,
}

impl TextTranscoder {
    /// Returns the converted track and its transcoder, or `None` for bitmap subtitles and any
    /// others that FFmpeg cannot convert.
    pub(crate) fn new(track: &Track, container: Container) -> Option<(Track, Self)> {
        if !TEXT_CODECS.contains(&track.codec.name.as_str()) {
            return None;
        }
        let decoder = ffi::open_decoder(track).ok()?.subtitle().ok()?;
        let codec = av::encoder::find(match container {
            Container::Mp4 => Id::MOV_TEXT,
            Container::Matroska => Id::SUBRIP,
            Container::Cmaf => Id::WEBVTT,
        })?;
        let mut context = av::codec::Context::new_with_codec(codec);
        context.set_time_base(track.time_base);
        context.set_flags(av::codec::Flags::BITEXACT);
        ffi::copy_subtitle_header(&decoder, &mut context);
        let encoder = context.encoder().subtitle().ok()?.open_as(codec).ok()?;

        let codec = ffi::codec_of(&(&encoder).into(), Kind::Subtitle);
        let recoder = Self {
            decoder,
            encoder,
            buffer: vec![0; MAX_SUBTITLE],
        };
        Some((
            Track {
                codec,
                ..track.clone()
            },
            recoder,
        ))
    }

    /// The packet's new bytes, or `None` if it only clears the screen.
    pub(crate) fn transcode(&mut self, packet: &Packet) -> Result<Option<Vec<u8>>, av::Error> {
        let Self {
            decoder,
            encoder,
            buffer,
        } = self;
        let length = ffi::transcode_subtitle(decoder, encoder, &packet.to_ffmpeg(), buffer)?;
        Ok(length
            .filter(|&length| length > 0)
            .map(|length| buffer[..length].to_vec()))
    }
}
