//! The one picture format of an output, decided from the first picture of its source.

use codec_core::Stereo;
use ffmpeg_next::{self as av, format::Pixel, frame::side_data::Type as OnFrame};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    Codec, Color, Error, Frame, Kind, Ratio, Result, Source, Track, Warning,
    display::{Display, Turn},
    ffi,
    look::Look,
    source::{Crop, Window},
};

const DEFAULT_FRAME_RATE: Ratio = Ratio::new(25, 1);
const MATRIX_RGB: u8 = 0;
const MATRIX_BT709: u8 = 1;
pub(crate) const CHROMA_LEFT: u8 = 0;
const CHROMA_CENTRE: u8 = 1;

/// Bits to a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Depth {
    /// Main profile, with `u8` samples.
    Eight,
    /// Main 10, with `u16` samples.
    Ten,
}

impl Depth {
    pub(crate) fn pixel(self) -> Pixel {
        match self {
            Self::Eight => Pixel::YUV420P,
            Self::Ten if cfg!(target_endian = "big") => Pixel::YUV420P10BE,
            Self::Ten => Pixel::YUV420P10LE,
        }
    }
}

/// How a rotated source stays upright. Exactly one of the two must happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotation {
    /// The container tells the player to turn the pictures.
    Signal,
    /// The pictures are turned before they are encoded.
    Apply,
}

/// The size, depth and meaning of an output's pictures. They are always 4:2:0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PictureFormat {
    /// The size of the source's first picture, to which all others are scaled.
    pub(crate) source_size: (u32, u32),
    /// The part of that which the source's container says to show, if not all.
    #[serde(default)]
    pub(crate) window: Option<Window>,
    /// Bits to a sample. Any value may be set: pictures are converted to it.
    pub depth: Depth,
    /// Nominal pictures a second.
    pub frame_rate: Ratio,
    pub(crate) color: Color,
    /// That of the source's first picture.
    pub(crate) look: Option<Look>,
    /// Applied to the samples.
    pub(crate) turn: Turn,
    /// Left to the player.
    pub(crate) display: Display,
    /// Whether interlaced pictures are made progressive.
    #[serde(default)]
    pub(crate) deinterlace: bool,
    /// How each picture holds two eyes, once it is turned.
    #[serde(
        default,
        serialize_with = "write_layout",
        deserialize_with = "read_layout"
    )]
    stereo: Option<Stereo>,
}

fn write_layout<S: Serializer>(layout: &Option<Stereo>, to: S) -> Result<S::Ok, S::Error> {
    layout.map(|layout| layout.to_string()).serialize(to)
}

fn read_layout<'a, D: Deserializer<'a>>(from: D) -> Result<Option<Stereo>, D::Error> {
    let name = Option::<String>::deserialize(from)?;
    name.map(|name| name.parse().map_err(de::Error::custom))
        .transpose()
}

impl PictureFormat {
    /// The format for `source`, and what it cannot keep of `first`.
    pub fn new(source: &Source, first: &Frame, rotation: Rotation) -> Result<(Self, Vec<Warning>)> {
        let video = &first.video;
        let pixel = ffi::pixel_traits(video.format());
        let mut format = Self {
            source_size: (video.width(), video.height()),
            window: None,
            depth: if pixel.depth > 8 {
                Depth::Ten
            } else {
                Depth::Eight
            },
            frame_rate: source.frame_rate.unwrap_or(DEFAULT_FRAME_RATE),
            color: output_color(video, source.video.codec.color),
            look: Some(Look::of(video)),
            turn: Turn::default(),
            display: source.display.or_from(video),
            // FFmpeg gives each field of H.265 as a picture, so there is nothing to comb.
            deinterlace: source.reading.deinterlace && source.video.codec.name != "hevc",
            stereo: source.reading.stereo,
        };
        let mut warnings = Vec::from_iter(source.crop.and_then(|crop| format.apply_crop(crop)));
        warnings.extend(losses(video, format.shown_size()));
        if format.stereo.is_some() && source.has_upper_layer {
            return Err(Error::Unsupported(
                "the source has a layer for each view, so its pictures are not side by side or top and bottom; \
                 docs/stereo.md shows how to convert it"
                    .into(),
            ));
        }
        // A stereo layout is that of the upright picture.
        if rotation == Rotation::Apply || format.stereo.is_some() {
            warnings.extend(format.apply_matrix());
        }
        format.validate().map_err(|error| {
            Error::Unsupported(format!("the source cannot be encoded: {error}"))
        })?;
        Ok((format, warnings))
    }

    fn validate(&self) -> Result<(), codec_core::Error> {
        if let Some(layout) = self.stereo {
            // Cropping an odd side would move the border between the eyes.
            let (width, height) = self.turned(self.shown_size());
            layout.view_size(width, height)?;
        }
        self.encoder_config().validate()
    }

    fn apply_crop(&mut self, crop: Crop) -> Option<Warning> {
        let Crop { whole, window, .. } = crop;
        // Some files state again the crop that the decoder has applied already.
        if ![whole, window.size].contains(&self.source_size) {
            let (width, height) = whole;
            let message = format!(
                "the container states a crop for pictures of {width}x{height}, which these are not, and it is left out"
            );
            return Some(Warning::new("crop_dropped", message));
        }
        self.window = (self.source_size == whole).then_some(window);
        let ratio = &mut self.display.sample_aspect_ratio;
        *ratio = crop.sample_aspect_ratio.or(*ratio);
        None
    }

    fn shown_size(&self) -> (u32, u32) {
        self.window.map_or(self.source_size, |window| window.size)
    }

    fn apply_matrix(&mut self) -> Option<Warning> {
        let Some(turn) = Turn::of_matrix(self.display.matrix.take()?) else {
            let message = "the source's rotation is not by right angles, and is left out";
            return Some(Warning::new("rotation_dropped", message));
        };
        self.turn = turn;
        if turn.transpose {
            self.display.sample_aspect_ratio = self.display.sample_aspect_ratio.map(Ratio::inverse);
        }
        if turn != Turn::default() {
            // Few turned sitings have a code.
            self.color
                .chroma_location
                .take_if(|at| *at != CHROMA_CENTRE);
        }
        None
    }

    fn turned(&self, (width, height): (u32, u32)) -> (u32, u32) {
        if self.turn.transpose {
            (height, width)
        } else {
            (width, height)
        }
    }

    /// The width and height of the pictures that the encoder takes. An odd last column or row is cropped.
    pub fn size(&self) -> (u32, u32) {
        let (width, height) = self.shown_size();
        self.turned((width & !1, height & !1))
    }

    /// The width and height of the output: of one eye, if it has two.
    pub fn view_size(&self) -> (u32, u32) {
        self.encoder_config().view_size().unwrap_or(self.size())
    }

    /// A picture's nominal length in ticks.
    pub fn frame_duration(&self, time_base: Ratio) -> i64 {
        self.frame_rate.inverse().rescale(1, time_base).max(1)
    }

    /// Default encoder settings for pictures of this format.
    pub fn encoder_config(&self) -> codec_core::Config {
        let (width, height) = self.size();
        let mut config = codec_core::Config::new(width, height);
        config.stereo = self.stereo;
        config.frame_rate = self.frame_rate.into();
        config.sample_aspect_ratio = self.display.sample_aspect_ratio.map(Into::into);
        config.color.primaries = self.color.primaries;
        config.color.transfer = self.color.transfer;
        config.color.matrix = self.color.matrix;
        config.color.full_range = self.color.full_range == Some(true);
        config.color.chroma_location = self.color.chroma_location;
        config
    }

    /// NAL units, in Annex B, that belong in front of every keyframe's slice: HDR10 metadata.
    pub fn keyframe_sei(&self) -> Vec<u8> {
        self.display.hdr_sei()
    }

    /// The track that results from encoding `source` in this format.
    pub fn encoded_track(
        &self,
        source: &Track,
        parameter_sets: &[u8],
        reorder_depth: u32,
    ) -> Track {
        let (width, height) = self.view_size();
        let codec = Codec {
            kind: Kind::Video,
            name: "hevc".into(),
            extradata: parameter_sets.to_vec(),
            reorder_depth,
            format: self
                .depth
                .pixel()
                .descriptor()
                .map(|pixel| pixel.name().into()),
            width: width as i32,
            height: height as i32,
            sample_aspect_ratio: self.display.sample_aspect_ratio,
            color: self.color,
            ..Codec::default()
        };
        Track {
            codec,
            ..source.clone()
        }
    }
}

/// Whether a picture's samples use the full range. Unmarked grey does, and unmarked YUV does not.
pub(crate) fn is_full_range(video: &av::frame::Video) -> bool {
    use Pixel::{YUVJ411P, YUVJ420P, YUVJ422P, YUVJ440P, YUVJ444P};
    let pixel = ffi::pixel_traits(video.format());
    pixel.rgb
        || matches!(
            video.format(),
            YUVJ411P | YUVJ420P | YUVJ422P | YUVJ440P | YUVJ444P
        )
        || ffi::color_of(video).full_range.unwrap_or(pixel.grey)
}

/// The colour description after conversion to 4:2:0. The bitstream's word goes before the
/// container's.
fn output_color(video: &av::frame::Video, container: Color) -> Color {
    let pixel = ffi::pixel_traits(video.format());
    let own = ffi::color_of(video);
    let first_known = |codes: [u8; 2]| {
        // 0 is reserved, or for the matrix means RGB, which these samples are not. 3 is reserved.
        let known = |code: &u8| !matches!(*code, MATRIX_RGB | Color::UNSPECIFIED | 3);
        codes.into_iter().find(known).unwrap_or(Color::UNSPECIFIED)
    };
    let siting = own.chroma_location.or(container.chroma_location);
    Color {
        primaries: first_known([own.primaries, container.primaries]),
        transfer: first_known([own.transfer, container.transfer]),
        matrix: if pixel.rgb {
            MATRIX_BT709
        } else {
            first_known([own.matrix, container.matrix])
        },
        full_range: Some(!pixel.rgb && is_full_range(video)),
        // Halving the rows centres chroma between them. Columns keep the siting they had, and
        // where the converter halves them too it sites them left.
        chroma_location: match pixel.subsampled {
            (true, true) => siting,
            (true, false) => siting.map(|at| at % 2),
            (false, _) => Some(CHROMA_LEFT),
        },
    }
}

fn losses(video: &av::frame::Video, (width, height): (u32, u32)) -> Vec<Warning> {
    let has = |kind| video.side_data(kind).is_some();
    let cropped = format!(
        "{width}x{height} is cropped to {}x{}, as 4:2:0 needs even sides",
        width & !1,
        height & !1
    );
    Warning::those_that_apply([
        (
            (width | height) & 1 == 1,
            "odd_size_cropped",
            cropped.as_str(),
        ),
        (
            ffi::pixel_traits(video.format()).alpha,
            "alpha_dropped",
            "transparency is left out",
        ),
        (
            has(OnFrame::A53CC),
            "captions_dropped",
            "closed captions inside the video are left out",
        ),
        (
            has(OnFrame::DYNAMIC_HDR_PLUS),
            "hdr10_plus_dropped",
            "HDR10+ dynamic metadata is left out",
        ),
    ])
}
