//! Tracks and their packets as plain data, which means the same to every version of FFmpeg.

use ffmpeg_next::{self as av, packet::side_data::Type as AvSide};
use serde::{Deserialize, Serialize};

use crate::{Ratio, Tags, ffi};

/// What a track carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Pictures.
    #[default]
    Video,
    /// Sound.
    Audio,
    /// Text or bitmap subtitles.
    Subtitle,
}

/// One stream of packets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    /// How to decode the packets.
    pub codec: Codec,
    /// The unit of the packets' times, in seconds.
    pub time_base: Ratio,
    /// When the track starts to play. Packets before that only prime the decoder.
    pub(crate) start: Option<i64>,
    pub(crate) tags: Tags,
    /// `AV_DISPOSITION_*` bits: default, forced, commentary and so on.
    pub(crate) disposition: i32,
}

/// What a decoder or a muxer must know of a track: the portable part of `AVCodecParameters`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Codec {
    /// What the codec carries.
    pub kind: Kind,
    /// FFmpeg's name for it, such as `h264`.
    pub name: String,
    /// The codec's own header, such as parameter sets.
    pub extradata: Vec<u8>,
    /// How many pictures a decoder holds back to put them in display order.
    pub reorder_depth: u32,
    pub(crate) tag: u32,
    /// The name of the pixel or sample format.
    pub(crate) format: Option<String>,
    pub(crate) bit_rate: i64,
    pub(crate) bits_per_coded_sample: i32,
    pub(crate) bits_per_raw_sample: i32,
    pub(crate) profile: i32,
    pub(crate) level: i32,
    pub(crate) width: i32,
    pub(crate) height: i32,
    pub(crate) sample_aspect_ratio: Option<Ratio>,
    pub(crate) color: Color,
    pub(crate) channels: i32,
    /// One bit for each speaker, or 0 where the layout is unknown.
    pub(crate) channel_mask: u64,
    pub(crate) sample_rate: i32,
    pub(crate) block_align: i32,
    pub(crate) frame_size: i32,
    pub(crate) initial_padding: i32,
    pub(crate) seek_preroll: i32,
}

impl Codec {
    /// Whether FFmpeg has made out what it is.
    pub(crate) fn is_described(&self) -> bool {
        self.name != "none"
            && (self.kind != Kind::Audio || self.sample_rate > 0 && self.channels > 0)
    }
}

/// How sample values map to colours. Codes are those of ITU-T H.273, where 2 is "unspecified".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Color {
    /// Colour primaries.
    pub primaries: u8,
    /// Transfer characteristics.
    pub transfer: u8,
    /// Matrix coefficients.
    pub matrix: u8,
    /// Whether samples use the full range rather than the limited one, if known.
    pub full_range: Option<bool>,
    /// H.265's chroma sample location type, from 0 (left) to 5, if known.
    pub chroma_location: Option<u8>,
}

impl Color {
    pub(crate) const UNSPECIFIED: u8 = 2;
}

impl Default for Color {
    fn default() -> Self {
        Self {
            primaries: Self::UNSPECIFIED,
            transfer: Self::UNSPECIFIED,
            matrix: Self::UNSPECIFIED,
            full_range: None,
            chroma_location: None,
        }
    }
}

/// A piece of a track as the container holds it. It need not be exactly one picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// The coded bytes.
    pub data: Vec<u8>,
    /// Presentation time.
    pub pts: Option<i64>,
    /// Decoding time.
    pub dts: Option<i64>,
    /// How long it plays, or 0 if unknown.
    pub duration: i64,
    /// Whether the container says that decoding can start here.
    pub key: bool,
    /// Decoded for the sake of other packets, and never presented.
    pub hidden: bool,
    /// It starts with a single field, so it may be only half of a picture.
    pub field: bool,
    /// What travels beside the bytes.
    pub side: Vec<(Side, Vec<u8>)>,
}

/// The kinds of packet side data that are kept. The numbers are stored in packet files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// The colours of a paletted picture.
    Palette = 0,
    /// A codec header that replaces the track's.
    NewExtradata = 1,
    /// Sound to leave out at the start or end of the packet.
    SkipSamples = 2,
    /// Parameter sets from earlier packets, for a decoder that starts at this one.
    ParameterSets = 3,
}

impl Side {
    pub(crate) const ALL: [Self; 4] = [
        Self::Palette,
        Self::NewExtradata,
        Self::SkipSamples,
        Self::ParameterSets,
    ];

    fn in_ffmpeg(self) -> Option<AvSide> {
        match self {
            Self::Palette => Some(AvSide::Palette),
            Self::NewExtradata => Some(AvSide::NewExtraData),
            Self::SkipSamples => Some(AvSide::SkipSamples),
            Self::ParameterSets => None,
        }
    }
}

impl Packet {
    pub(crate) fn side(&self, kind: Side) -> Option<&[u8]> {
        let (_, data) = self.side.iter().find(|(found, _)| *found == kind)?;
        Some(data)
    }

    pub(crate) fn from_ffmpeg(packet: &av::Packet) -> Self {
        let side = Side::ALL.into_iter().filter_map(|kind| {
            let data = ffi::packet_side_data(packet, kind.in_ffmpeg()?)?;
            Some((kind, data.to_vec()))
        });
        Self {
            data: packet.data().unwrap_or_default().to_vec(),
            pts: packet.pts(),
            dts: packet.dts(),
            duration: packet.duration().max(0),
            key: packet.is_key(),
            hidden: ffi::is_discarded(packet),
            field: false,
            side: side.collect(),
        }
    }

    pub(crate) fn to_ffmpeg(&self) -> av::Packet {
        let mut packet = av::Packet::copy(&self.data);
        packet.set_pts(self.pts);
        packet.set_dts(self.dts);
        packet.set_duration(self.duration);
        if self.key {
            packet.set_flags(av::packet::Flags::KEY);
        }
        for (kind, data) in &self.side {
            if let Some(kind) = kind.in_ffmpeg() {
                ffi::add_packet_side_data(&mut packet, kind, data);
            }
        }
        packet
    }
}
