//! Encodes H.264 and AV1 with the encoders of the system's FFmpeg: x264 and SVT-AV1.
//!
//! FFmpeg does not hand out their reconstructed pictures. So each packet is decoded at once, which
//! gives the hash that verification expects of it, and its error against the source picture.

mod svt_av1;
mod x264;

use std::collections::{BTreeMap, VecDeque};

use codec_core::{Preset, Tune, control::Measure};
use ffmpeg_next::{self as av, error::EAGAIN};
use media_dsp::AnyPicture;

use super::{
    format::PictureFormat,
    picture::{copy_to_frame, picture_of},
    still::still,
};
use crate::{
    Error, Ratio, Result,
    error::During,
    ffi,
    packets::{Codec, Packet, Track},
};

/// A codec that an encoder of the system writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemCodec {
    /// High profile, by x264.
    H264,
    /// Main profile, by SVT-AV1.
    Av1,
}

impl SystemCodec {
    /// FFmpeg's name for the codec.
    fn name(self) -> &'static str {
        match self {
            Self::H264 => "h264",
            Self::Av1 => "av1",
        }
    }

    /// FFmpeg's name for the encoder.
    pub fn encoder_name(self) -> &'static str {
        match self {
            Self::H264 => "libx264",
            Self::Av1 => "libsvtav1",
        }
    }

    /// Whether this system's FFmpeg can encode the codec, and decode it for verification.
    pub fn is_available(self) -> bool {
        // FFmpeg's own AV1 decoder only drives hardware.
        let decoders: &[&str] = match self {
            Self::H264 => &["h264"],
            Self::Av1 => &["libdav1d", "libaom-av1"],
        };
        av::encoder::find_by_name(self.encoder_name()).is_some()
            && (decoders.iter()).any(|name| av::decoder::find_by_name(name).is_some())
    }

    /// Refuses a format that the encoder does not take.
    pub fn check(self, format: &PictureFormat) -> Result<()> {
        match self {
            Self::H264 => Ok(()),
            Self::Av1 => svt_av1::check(format),
        }
    }

    /// The most packets that can come before a picture in decoding order, and after it in display
    /// order.
    pub fn reorder_depth(self) -> u32 {
        match self {
            Self::H264 => x264::REORDER_DEPTH,
            Self::Av1 => 0,
        }
    }

    /// The CRF that the encoder takes as a whole number, nearest to `crf`. x264 takes any.
    pub fn nearest_native_crf(self, crf: f32) -> f32 {
        match self {
            Self::H264 => crf,
            Self::Av1 => svt_av1::nearest_native_crf(crf),
        }
    }
}

/// A VBV for x264. SVT-AV1 has none that it keeps to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vbv {
    /// The maximum bit rate, in bits per second.
    pub rate: f64,
    /// The buffer's size, in bits.
    pub size: f64,
    /// How full it starts, as a fraction.
    pub fullness: f64,
    /// The share of `rate` and `size` that the encoder may use. The stream's level goes by the whole.
    pub share: f64,
}

/// How to encode one chunk of one rendition.
#[derive(Clone, Debug)]
pub struct SystemConfig {
    /// What to write.
    pub codec: SystemCodec,
    /// Mapped onto the encoder's own presets.
    pub preset: Preset,
    /// Mapped onto the encoder's own tunes.
    pub tune: Tune,
    /// From 0 to 51, mapped onto the encoder's own scale.
    pub crf: f32,
    /// The cap, if there is one.
    pub vbv: Option<Vbv>,
    /// The most pictures from one keyframe to the next.
    pub keyframe_interval: u32,
    /// Whether SVT-AV1 filters pictures over time.
    pub prefilter: bool,
    /// Whether other chunks come before this one.
    pub continues_stream: bool,
    /// For SVT-AV1, whose output does not depend on it.
    pub threads: usize,
    /// The index of a picture that comes with a JPEG of itself.
    pub still: Option<u64>,
}

/// One encoded picture.
pub struct CodedPicture {
    /// Its packet, without what the track's header holds.
    pub data: Vec<u8>,
    /// Its place in display order.
    pub index: u64,
    /// Whether decoding can start here.
    pub keyframe: bool,
    /// The hash of what a decoder outputs for it.
    pub hash: u64,
    /// How near that is to the source.
    pub measure: Measure,
    /// A JPEG of it, if one was asked for.
    pub still: Option<Vec<u8>>,
}

/// What decoding a packet has shown.
struct Decoded {
    index: u64,
    hash: u64,
    squared_error: f64,
    still: Option<Vec<u8>>,
}

/// Encodes pictures of one format as closed GOPs. Every chunk of a rendition gets the same header.
pub struct SystemEncoder {
    config: SystemConfig,
    format: PictureFormat,
    encoder: av::encoder::video::Encoder,
    /// Opened at the first packet, which brings AV1's header.
    decoder: Option<av::decoder::Opened>,
    track: Track,
    /// The encoder counts time in frames of the nominal rate.
    time_base: Ratio,
    /// The source time of the first picture, and the encoder's time of the latest.
    times: Option<(i64, i64)>,
    /// The pictures that were sent and are not yet decoded, in display order.
    sources: VecDeque<av::frame::Video>,
    /// Frames to use again, which saves the kernel from clearing new memory for each picture.
    spare: Vec<av::frame::Video>,
    /// The packets that have not been received, in decoding order.
    packets: VecDeque<Packet>,
    /// By the encoder's time.
    decoded: BTreeMap<i64, Decoded>,
    decoded_count: u64,
}

impl SystemEncoder {
    /// An encoder for pictures of `format`, whose times are those of the track `source`.
    pub fn new(format: &PictureFormat, source: &Track, config: SystemConfig) -> Result<Self> {
        let mut track = format.encoded_track(source, &[], config.codec.reorder_depth());
        track.codec.name = config.codec.name().into();
        let (encoder, rate) = match config.codec {
            SystemCodec::H264 => {
                let (encoder, header) = x264::open(&track.codec, format.frame_rate, &config)?;
                track.codec.extradata = header;
                (encoder, format.frame_rate)
            }
            SystemCodec::Av1 => svt_av1::open(&track.codec, format.frame_rate, &config)?,
        };
        Ok(Self {
            config,
            format: format.clone(),
            encoder,
            decoder: None,
            track,
            time_base: rate.inverse(),
            times: None,
            sources: VecDeque::new(),
            spare: Vec::new(),
            packets: VecDeque::new(),
            decoded: BTreeMap::new(),
            decoded_count: 0,
        })
    }

    /// The encoded track. Its header is complete once a picture has been received.
    pub fn track(&self) -> &Track {
        &self.track
    }

    /// Takes the next picture, and its source time.
    pub fn send(&mut self, picture: AnyPicture<'_>, time: i64) -> Result<()> {
        let (first, latest) = self.times.unwrap_or((time, -1));
        let elapsed = (self.track.time_base).rescale(time.saturating_sub(first), self.time_base);
        let own_time = elapsed.max(latest + 1);
        self.times = Some((first, own_time));

        let mut frame = match self.spare.pop() {
            Some(frame) => frame,
            None => ffi::new_frame(self.format.depth.pixel(), self.format.size())
                .during("allocate a picture")?,
        };
        copy_to_frame(picture, &mut frame)?;
        frame.set_pts(Some(own_time));
        (self.encoder.send_frame(&frame)).during("encode a picture")?;
        self.sources.push_back(frame);
        self.take_packets()
    }

    /// Encodes the pictures that are left. All can then be received.
    pub fn finish(&mut self) -> Result<()> {
        if self.times.is_none() {
            return Ok(());
        }
        self.encoder.send_eof().during("finish encoding")?;
        self.take_packets()?;
        if let Some(decoder) = &mut self.decoder {
            decoder.send_eof().during(DECODE)?;
        }
        self.take_frames()?;
        match self.sources.is_empty() && self.packets.len() == self.decoded.len() {
            true => Ok(()),
            false => Err(self.fault("did not write one packet for each picture")),
        }
    }

    /// The next picture in decoding order, if it is ready.
    pub fn receive(&mut self) -> Option<CodedPicture> {
        let decoded = self.decoded.remove(&self.packets.front()?.pts?)?;
        let packet = self.packets.pop_front()?;
        Some(CodedPicture {
            data: packet.data,
            index: decoded.index,
            keyframe: packet.key,
            hash: decoded.hash,
            measure: Measure {
                crf: self.config.crf,
                squared_error: decoded.squared_error,
                weighted_error: 0.0,
            },
            still: decoded.still,
        })
    }

    fn take_packets(&mut self) -> Result<()> {
        loop {
            let mut coded = av::Packet::empty();
            match self.encoder.receive_packet(&mut coded) {
                Err(av::Error::Eof | av::Error::Other { errno: EAGAIN }) => return Ok(()),
                received => received.during("encode a picture")?,
            }
            let data = coded.data().unwrap_or_default();
            let data = match self.config.codec {
                SystemCodec::H264 => x264::packet(data),
                SystemCodec::Av1 => {
                    svt_av1::packet(data, &self.format, &mut self.track.codec.extradata)
                        .ok_or_else(|| self.fault("wrote a malformed packet"))?
                }
            };
            let packet = Packet {
                data,
                pts: coded.pts(),
                key: coded.is_key(),
                ..Packet::default()
            };
            let decoder = match &mut self.decoder {
                Some(decoder) => decoder,
                unopened => unopened.insert(ffi::open_decoder(&self.track)?),
            };
            decoder.send_packet(&packet.to_ffmpeg()).during(DECODE)?;
            self.packets.push_back(packet);
            self.take_frames()?;
        }
    }

    fn take_frames(&mut self) -> Result<()> {
        while let Some(decoder) = &mut self.decoder {
            let mut frame = av::frame::Video::empty();
            match decoder.receive_frame(&mut frame) {
                Err(av::Error::Eof | av::Error::Other { errno: EAGAIN }) => break,
                received => received.during(DECODE)?,
            }
            let source = self.sources.pop_front();
            let Some((source, time)) = source
                .zip(frame.pts())
                .filter(|(source, time)| source.pts() == Some(*time) && !frame.has_decode_errors())
            else {
                return Err(self.fault("wrote pictures that do not decode in order"));
            };
            let (picture, index) = (picture_of(&frame)?, self.decoded_count);
            let squared_error = (picture.squared_error(picture_of(&source)?))
                .ok_or_else(|| self.fault("wrote pictures of another depth"))?;
            let still = (self.config.still == Some(index)).then(|| still(&self.format, picture));
            let decoded = Decoded {
                index,
                hash: picture.hash(),
                squared_error,
                still: still.transpose()?,
            };
            self.decoded.insert(time, decoded);
            self.decoded_count += 1;
            self.spare.push(source);
        }
        Ok(())
    }

    fn fault(&self, what: &str) -> Error {
        Error::Unsupported(format!("{} {what}", self.config.codec.encoder_name()))
    }
}

const DECODE: &str = "decode what was encoded";

/// Opens FFmpeg's encoder for pictures like those of `codec`.
fn open(
    system_codec: SystemCodec,
    codec: &Codec,
    frame_rate: Ratio,
    options: &[(&str, &str)],
) -> Result<av::encoder::video::Encoder> {
    /// FFmpeg's value for a profile or level that the encoder is to choose.
    const UNKNOWN: i32 = -99;
    ffi::init();
    let name = system_codec.encoder_name();
    let encoder = av::encoder::find_by_name(name)
        .ok_or_else(|| Error::Unsupported(format!("this FFmpeg lacks the encoder {name}")))?;
    let mut context = av::codec::Context::new_with_codec(encoder);
    let parameters = ffi::parameters_of(&Codec {
        profile: UNKNOWN,
        level: UNKNOWN,
        ..codec.clone()
    })?;
    (context.set_parameters(parameters)).during("set up the encoder")?;
    context.set_time_base(frame_rate.inverse());
    context.set_frame_rate(Some(frame_rate));
    let options = ffi::dictionary(options.iter().copied());
    (context.encoder().video())
        .and_then(|video| video.open_as_with(encoder, options))
        .map_err(|cause| Error::Unsupported(format!("{name} cannot encode this video: {cause}")))
}
