//! The input (spec) and the result of each kind of task.
//!
//! All times are in ticks of [`VideoInfo::time_base`]. Enums are externally tagged, so that serde
//! can read a long index straight into its vectors without buffering it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use crate::object::ObjectRef;
use crate::{
    Bits, Codec, Container, Notice, Settings,
    job::SourceTrack,
    object::{Archive, Member},
    rate_control::{ChunkParams, Forecast, RateOutcome, VbvTiming},
    timeline::Point,
};

/// An exact fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rational {
    pub num: i32,
    pub den: i32,
}

/// A frame's presentation time and the hash of its samples. For stereo, the hash covers both views.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PictureMark {
    pub time: i64,
    pub hash: u64,
}

/// The work of one task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TaskSpec {
    /// Copy the source from this URL into the store. Coordinators do this themselves.
    Fetch(String),
    Probe(ProbeSpec),
    /// The first pass over a chunk: analyse it for rate control, and keep no encoded output.
    Survey(EncodeSpec),
    Encode(EncodeSpec),
    Audio(AudioSpec),
    VerifyAudio(VerifyAudioSpec),
    Stitch(StitchSpec),
    Verify(VerifySpec),
    VerifyPackage(VerifyPackageSpec),
    /// Copy the output to the job's destination. Coordinators do this themselves.
    Deliver(DeliverSpec),
}

impl TaskSpec {
    /// The name of the task's kind.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Fetch(_) => "fetch",
            Self::Probe(_) => "probe",
            Self::Survey(_) => "survey",
            Self::Encode(_) => "encode",
            Self::Audio(_) => "audio",
            Self::VerifyAudio(_) => "verify",
            Self::Stitch(_) => "stitch",
            Self::Verify(_) | Self::VerifyPackage(_) => "verify",
            Self::Deliver { .. } => "deliver",
        }
    }
}

/// The outcome of the [`TaskSpec`] of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TaskResult {
    Fetch(ObjectRef),
    Probe(ProbeResult),
    Survey(SurveyResult),
    Encode(Box<EncodeResult>),
    Audio(AudioResult),
    VerifyAudio {},
    Stitch(StitchResult),
    Verify(VerifyResult),
    VerifyPackage {},
    Deliver {},
}

impl TaskResult {
    /// The number of frames that the task processed.
    pub fn frames(&self) -> u64 {
        match self {
            Self::Probe(probe) => probe.index.times.len() as u64,
            Self::VerifyAudio {} => 0,
            Self::Survey(survey) => survey.frames,
            Self::Encode(encode) => encode.pictures.len() as u64,
            Self::Verify(verify) => verify.frames,
            Self::VerifyPackage {} => 0,
            Self::Fetch(_) | Self::Audio(_) | Self::Stitch(_) | Self::Deliver {} => 0,
        }
    }

    /// The size of the task's output, if it has one.
    pub fn bytes(&self) -> Option<u64> {
        match self {
            Self::Fetch(source) => Some(source.size),
            Self::Probe(probe) => Some(probe.packets.size),
            Self::Encode(encode) => {
                Some(encode.bytes + encode.smaller.iter().map(|coded| coded.bytes).sum::<u64>())
            }
            Self::VerifyAudio {} => None,
            Self::Audio(audio) => Some(audio.track.size),
            Self::Stitch(stitch) => Some(stitch.file.size),
            Self::Survey(_) | Self::Verify(_) | Self::Deliver {} => None,
            Self::VerifyPackage {} => None,
        }
    }

    /// The name of the task's kind.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Fetch(_) => "fetch",
            Self::Probe(_) => "probe",
            Self::Survey(_) => "survey",
            Self::Encode(_) => "encode",
            Self::Audio(_) => "audio",
            Self::VerifyAudio {} => "verify",
            Self::Stitch(_) => "stitch",
            Self::Verify(_) | Self::VerifyPackage {} => "verify",
            Self::Deliver { .. } => "deliver",
        }
    }
}

/// Demux the source once, store its video packets, and index them in [`Run`]s.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProbeSpec {
    pub source: ObjectRef,
    pub settings: Settings,
}

/// All that the planner knows of a source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProbeResult {
    pub video: VideoInfo,
    /// The video packets in decoding order: all runs, concatenated.
    pub packets: ObjectRef,
    pub index: PacketIndex,
    /// The source's tracks, and then a package's stereo AAC fallbacks. Each gets one audio task.
    pub audio: Vec<AudioTrack>,
    /// All tracks of the source, for people. No task depends on them.
    #[serde(default)]
    pub tracks: Vec<SourceTrack>,
    pub warnings: Vec<Notice>,
}

/// The video track. It is copied into the spec of later tasks, so it must stay small.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VideoInfo {
    /// The stream's index in the source.
    pub stream: Option<u32>,
    /// Seconds per tick.
    pub time_base: Rational,
    /// The output's width.
    pub width: u32,
    /// The output's height.
    pub height: u32,
    /// The width and height of each further rendition.
    #[serde(default)]
    pub smaller: Vec<(u32, u32)>,
    /// The codec of every rendition: see [`VideoInfo::codec`].
    #[serde(default)]
    pub codecs: Vec<Codec>,
    /// The time at which the last frame ends.
    pub end_time: i64,
    /// What workers need to decode, convert and mux the track. Only they read it.
    pub details: serde_json::Value,
}

impl VideoInfo {
    /// The codec of the rendition with this number. A probe of an older release lists none.
    pub fn codec(&self, rendition: usize) -> Codec {
        self.codecs.get(rendition).copied().unwrap_or_default()
    }

    /// So many ticks.
    pub fn seconds(&self, ticks: i64) -> f64 {
        ticks as f64 * f64::from(self.time_base.num) / f64::from(self.time_base.den)
    }
}

/// An index of the stored video packets: where decoding can start, and which frames to expect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PacketIndex {
    /// In decoding order. Decoding can always start at the first.
    pub runs: Vec<Run>,
    /// The expected presentation times, ascending. A packet may not decode to exactly one frame, so
    /// these only place the cuts and estimate progress.
    pub times: Vec<i64>,
    /// How many frames the chunks on either side of a seam (their boundary) must agree on: the
    /// source's reorder depth plus its number of reference frames.
    pub overlap: u32,
    /// How many frames before its first a chunk must decode, as context for the deinterlacer.
    #[serde(default)]
    pub lead: u32,
}

/// A run of consecutive packets: the unit in which a worker downloads its part of the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    /// Where the run starts in [`ProbeResult::packets`]. It ends where the next one starts.
    pub offset: u64,
    /// The time of the first packet, if that is a keyframe.
    pub keyframe: Option<i64>,
    /// The earliest time of any of its packets.
    pub earliest: i64,
}

/// An audio track of the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AudioTrack {
    /// The stream's index in the source.
    pub stream: u32,
    /// What workers need to copy or encode the track. Only they read it.
    pub details: serde_json::Value,
}

/// Decode some runs, and encode the frames from `start` up to `end` as closed GOPs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EncodeSpec {
    pub video: VideoInfo,
    pub settings: Settings,
    pub packets: ObjectRef,
    pub chunk: Chunk,
    #[serde(default, rename = "brief")]
    pub params: ChunkParams,
}

/// The result of the first pass over a chunk.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SurveyResult {
    pub frames: u64,
    /// The predicted size of each mini-GOP, if the job has a target bit rate.
    pub forecast: Vec<Forecast>,
    /// The times of the scene cuts, if the job has a target quality.
    pub cuts: Vec<i64>,
}

/// One chunk of the plan.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    /// The byte range of the runs to decode. It starts at a keyframe or at the very first packet.
    pub bytes: Range<u64>,
    /// The earliest time that belongs to the chunk. The first chunk has no such bound.
    pub start: Option<i64>,
    /// The earliest time that belongs to the next chunk. The last chunk has none.
    pub end: Option<i64>,
    /// How many frames to report in [`EncodeResult::head`] and [`EncodeResult::tail`]. The runs
    /// reach at least this many frames past `end`, or to the end of the source.
    pub overlap: u32,
}

/// An encoded chunk, with the frame hashes by which its seams with its neighbours are checked.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct EncodeResult {
    /// The encoded packets, in the format that the stitch task reads.
    pub chunk: ObjectRef,
    /// The size of the encoded video alone, without that format's framing.
    pub bytes: u64,
    /// The time and hash of the encoder's reconstruction of every frame, in display order. May be
    /// empty.
    #[serde(with = "crate::marks")]
    pub pictures: Vec<PictureMark>,
    /// The first `overlap` source frames from `start` on, even where some lie past `end`. If the
    /// chunk starts with a repeated frame, that comes before them.
    pub head: Vec<PictureMark>,
    /// The first `overlap` source frames from `end` on. They must equal the next chunk's `head`,
    /// or that chunk is encoded again, decoding from an earlier keyframe.
    pub tail: Vec<PictureMark>,
    pub warnings: Vec<Notice>,
    /// The luma mean squared error, with samples scaled so that the peak is 1.
    pub squared_error: f64,
    /// The smaller renditions. All other fields describe the largest.
    pub smaller: Vec<Coded>,
    #[serde(rename = "steered")]
    pub rate_outcome: RateOutcome,
    pub curve: Vec<Point>,
    pub still: Option<Still>,
    /// What the chunk adds to the thumbnails, in the form that the stitch task reads.
    pub thumbnails: Option<ObjectRef>,
}

impl EncodeResult {
    /// The rendition with this number. The largest is 0.
    pub fn rendition(&self, number: usize) -> Coded {
        let first = || Coded {
            chunk: self.chunk.clone(),
            bytes: self.bytes,
            pictures: self.pictures.clone(),
            squared_error: self.squared_error,
        };
        number
            .checked_sub(1)
            .map_or_else(first, |place| self.smaller[place].clone())
    }
}

/// One rendition of an encoded chunk. The fields are as in [`EncodeResult`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Coded {
    pub chunk: ObjectRef,
    pub bytes: u64,
    #[serde(with = "crate::marks")]
    pub pictures: Vec<PictureMark>,
    pub squared_error: f64,
}

/// The same frame of the source and of the output, each as a JPEG in Base64.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Still {
    /// The frame's time, from the start of the output.
    pub seconds: f64,
    pub source: String,
    pub output: String,
}

/// Copy or encode one audio track, whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AudioSpec {
    pub track: AudioTrack,
    pub settings: Settings,
}

/// An audio track that is ready for the container.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AudioResult {
    /// The track, in the form that the stitch task reads.
    pub track: ObjectRef,
    pub warnings: Vec<Notice>,
    /// What it must decode to in the output. Only workers read it. Older releases gave none.
    #[serde(default)]
    pub expected: Option<serde_json::Value>,
}

/// Decode audio tracks from the stitched file. A mismatch fails the job without a retry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VerifyAudioSpec {
    pub file: ObjectRef,
    /// For a package, the byte ranges of one track's init segment and media segments.
    pub parts: Vec<Range<u64>>,
    /// The [`AudioResult::expected`] of each track that is read, in order.
    pub tracks: Vec<serde_json::Value>,
}

/// Copy the chunks and the audio tracks into the container.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StitchSpec {
    pub video: VideoInfo,
    pub container: Container,
    /// The largest rendition's chunks in playback order, without those that turned out to have no
    /// frames.
    pub chunks: Vec<ObjectRef>,
    /// The chunks of each smaller rendition, likewise.
    #[serde(default)]
    pub smaller: Vec<Vec<ObjectRef>>,
    /// The time of each chunk's first frame.
    #[serde(default)]
    pub starts: Vec<i64>,
    /// What the chunks add to the thumbnails, in playback order.
    #[serde(default)]
    pub thumbnails: Vec<ObjectRef>,
    /// In the order of [`ProbeResult::audio`].
    pub audio: Vec<ObjectRef>,
}

/// The file that becomes the output once it is verified.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StitchResult {
    pub file: ObjectRef,
    pub warnings: Vec<Notice>,
    /// The files of a package, with its manifest last.
    pub members: Vec<Member>,
    /// For each rendition of a package, indexes into `members`: the first segment of each chunk,
    /// and then one past the last segment. The rendition's init segment comes just before its first
    /// segment.
    pub segments: Vec<Vec<usize>>,
    /// The thumbnails of a single file. Those of a package are among its `members`.
    pub thumbnails: Option<Archive>,
}

/// Decode a range of whole chunks from the stitched file. A mismatch fails the job without a retry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VerifySpec {
    pub video: VideoInfo,
    pub container: Container,
    pub file: ObjectRef,
    /// How many frames of the file come before the range.
    pub first_picture: u64,
    /// What the range must decode to, in display order. The first is an IDR picture.
    #[serde(with = "crate::marks")]
    pub pictures: Vec<PictureMark>,
    /// The time of the frame that must follow the range. With none, the file must end there.
    pub next_time: Option<i64>,
    /// For a package, the byte ranges to read instead of the whole archive: the init segment, and
    /// then the segments of the range.
    #[serde(default)]
    pub parts: Vec<Range<u64>>,
    /// The VBV model that the range must satisfy: maximum bit rate, buffer size and timing.
    #[serde(default)]
    pub cap: Option<(Bits, Bits, VbvTiming)>,
}

/// A range that matched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VerifyResult {
    /// The number of frames that were compared.
    pub frames: u64,
}

/// Check the manifests of a package against its segments. A mismatch fails the job without a retry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VerifyPackageSpec {
    pub file: ObjectRef,
    pub members: Vec<Member>,
    /// Whether every audio track has been made to span the video.
    pub is_audio_padded: bool,
}

/// Copy the verified file to the job's destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeliverSpec {
    pub file: ObjectRef,
    /// An `s3://` URL.
    pub destination: String,
    /// The files of a package. If there are any, they are copied instead of `file`, and
    /// `destination` is their folder.
    #[serde(default)]
    pub members: Vec<Member>,
    /// The thumbnails of a single file, which go into a folder beside it.
    #[serde(default)]
    pub thumbnails: Option<Archive>,
}
