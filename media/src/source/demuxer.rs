//! Opens FFmpeg's demuxer on an untrusted file, and describes the streams that it finds.

use ffmpeg_next::{
    self as av,
    format::{context::Input, context::StreamIo, stream::Disposition},
};

use super::tags::tags_of;
use crate::{
    Ratio,
    ffi::{self, MediaType},
    packets::{Kind, Track},
};

/// The allowed demuxers. They read nothing but the file they are given: no playlists and no image
/// sequences. Audio-only formats are listed so that such a file is refused as having no video.
const FORMATS: &str = "mov,matroska,mpegts,mpeg,avi,flv,asf,ogg,mxf,nut,dv,rm,wtv,ivf,gif,apng,\
    yuv4mpegpipe,h264,hevc,mpegvideo,m4v,h263,vc1,obu,av1,dnxhd,mjpeg,\
    wav,w64,aiff,caf,mp3,flac,aac,ac3,eac3,dts";

/// Opens a container through `io`, with no way to reach any other file or URL. `head` holds the
/// file's first bytes, and may be empty if the file is not a raw stream.
pub(crate) fn open_input(io: StreamIo, head: &[u8]) -> Result<Input, av::Error> {
    ffi::init();
    let options = [
        ("format_whitelist", FORMATS),
        ("protocol_whitelist", "none"),
    ];
    // FFmpeg's probe does not know raw H.265 with a second view. Such a stream opens with a VPS.
    match head {
        [0, 0, 1, 0x40, 1, ..] | [0, 0, 0, 1, 0x40, 1, ..] => {
            ffi::open_as(io, c"hevc", ffi::dictionary(options))
        }
        _ => av::format::input_from_stream(io, None, Some(ffi::dictionary(options))),
    }
}

pub(super) fn is_video(stream: &av::Stream<'_>) -> bool {
    MediaType::of(stream) == MediaType::Video && !is_cover(stream)
}

pub(super) fn is_cover(stream: &av::Stream<'_>) -> bool {
    stream.disposition().contains(Disposition::ATTACHED_PIC)
}

pub(super) fn time_base_of(stream: &av::Stream<'_>) -> Ratio {
    Ratio::known(stream.time_base()).unwrap_or(Ratio::MICROSECOND)
}

pub(crate) fn track_of(stream: &av::Stream<'_>, kind: Kind) -> Track {
    Track {
        codec: ffi::codec_of(&stream.parameters(), kind),
        time_base: time_base_of(stream),
        start: Some(stream.start_time()).filter(|&time| time != av::ffi::AV_NOPTS_VALUE),
        tags: tags_of(&stream.metadata(), |key| {
            matches!(key, "language" | "title")
        }),
        disposition: stream.disposition().bits(),
    }
}
