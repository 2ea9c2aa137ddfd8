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

/// Those of [`FORMATS`] that are a bare video stream.
const RAW_FORMATS: [&str; 10] = [
    "h264",
    "hevc",
    "mpegvideo",
    "m4v",
    "h263",
    "vc1",
    "obu",
    "av1",
    "dnxhd",
    "mjpeg",
];

/// Opens a container through `io`, with no way to reach any other file or URL. `head` holds the
/// file's first bytes, and may be empty if the file is not a raw stream.
pub(crate) fn open_input(io: StreamIo, head: &[u8]) -> Result<Input, av::Error> {
    ffi::init();
    let options = [
        ("format_whitelist", FORMATS),
        ("protocol_whitelist", "none"),
    ];
    // FFmpeg's probe does not know raw H.265 with a second view. Such a stream opens with a VPS.
    let starts_with_vps = matches!(head, [0, 0, 1, 0x40, 1, ..] | [0, 0, 0, 1, 0x40, 1, ..]);
    let demuxer = starts_with_vps.then_some(c"hevc");
    let mut input = ffi::open_demuxer(io, demuxer, ffi::dictionary(options))?;
    if is_raw(&input) {
        ffi::prefer_codec_frame_rate(&mut input);
    }
    ffi::find_stream_info(&mut input)?;
    Ok(input)
}

/// Whether the file is a video stream without a container, so that libavformat makes up its times.
fn is_raw(input: &Input) -> bool {
    RAW_FORMATS.contains(&input.format().name())
}

/// Whether to discard the times that libavformat has made up for a packet, so that the timeline spaces
/// the pictures by the frame rate.
pub(super) fn has_false_times(input: &Input, codec: &str, packet: &av::Packet) -> bool {
    // In these formats the first packet may last 1/25 s, whatever the frame rate.
    let starts_at_25 = matches!(input.format().name(), "h263" | "obu" | "av1");
    // Without a frame rate, a packet may last a single tick of 1/1,200,000 s.
    let lasts_one_tick = packet.duration() == 1;
    // The first picture of MPEG-1 is timed without the decoder's delay, and the others with it.
    starts_at_25 || is_raw(input) && (lasts_one_tick || codec == "mpeg1video")
}

/// The stream's nominal frame rate, unless it has none that is plausible.
pub(super) fn frame_rate_of(input: &Input, stream: &av::Stream<'_>) -> Option<Ratio> {
    let mut base = Ratio::known(stream.rate());
    // From FFmpeg 6.1 on, the base rate of raw H.264 and MPEG-2 may count fields.
    if let Some(stated) = ffi::codec_frame_rate(stream).filter(|_| is_raw(input))
        && base.is_some_and(|base| base.to_f64() == 2.0 * stated.to_f64())
    {
        base = Some(stated);
    }
    // The base rate is exact where the average is off by a rounding error, but far too high if the
    // rate varies.
    let rate = match (base, Ratio::known(stream.avg_frame_rate())) {
        (Some(base), Some(mean)) if (base.to_f64() / mean.to_f64() - 1.0).abs() > 0.01 => {
            Some(mean)
        }
        (base, mean) => base.or(mean),
    };
    rate.filter(|rate| rate.to_f64() < 1000.0)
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
        fallback_for: None,
    }
}
