//! The picture format of an output. It is chosen from the source's first picture, and holds for
//! all.

use codec_core::Stereo;
use ffmpeg_next::{self as av, frame::side_data::Type as OnFrame};
use media_dsp::Orientation;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{
    color::{CHROMA_CENTRE, assumed, output_color},
    decode::Frame,
    display::DisplayMetadata,
    filters::crop::{Crop, CropWindow},
    properties::FrameProperties,
};
use crate::{
    Error, Ratio, Result, Warning,
    ffi::PixelFormat,
    packets::{Codec, Color, Kind, Track},
};

/// Bits per sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Depth {
    /// Main profile, with `u8` samples.
    Eight,
    /// Main 10, with `u16` samples.
    Ten,
}

impl Depth {
    pub(crate) fn pixel(self) -> PixelFormat {
        match self {
            Self::Eight => PixelFormat::YUV420P,
            Self::Ten if cfg!(target_endian = "big") => PixelFormat::YUV420P10BE,
            Self::Ten => PixelFormat::YUV420P10LE,
        }
    }
}

/// How the rotation of a source reaches the viewer: by metadata or in the samples, never both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rotation {
    /// The container's display matrix tells the player to rotate the pictures.
    Signal,
    /// The pictures are rotated before they are encoded.
    Apply,
}

/// The size, bit depth, colour and display metadata of an output's pictures, which are always
/// 4:2:0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PictureFormat {
    /// The size of the source's first picture, to which all others are scaled.
    pub(crate) source_size: (u32, u32),
    /// The part of `source_size` that is shown, if the source's container states a crop.
    #[serde(default)]
    pub(crate) window: Option<CropWindow>,
    /// Bits per sample. A caller may change it, and pictures are then converted to it.
    pub depth: Depth,
    /// The nominal frame rate.
    pub frame_rate: Ratio,
    pub(crate) color: Color,
    /// The properties of the source's first picture, with which later ones are compared.
    #[serde(rename = "look")]
    pub(crate) first_frame: Option<FrameProperties>,
    /// The rotation and mirroring that are applied to the samples.
    #[serde(rename = "turn")]
    pub(crate) orientation: Orientation,
    /// Metadata that is passed on for the player to apply.
    pub(crate) display: DisplayMetadata,
    /// Whether interlaced pictures are made progressive.
    #[serde(default)]
    pub(crate) deinterlace: bool,
    /// How the two views are packed in each picture, after rotation.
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

/// What a source's container and the user's options contribute to a [`PictureFormat`].
pub(crate) struct StreamInfo<'a> {
    pub(crate) codec: &'a Codec,
    pub(crate) frame_rate: Ratio,
    pub(crate) display: DisplayMetadata,
    pub(crate) crop: Option<Crop>,
    pub(crate) has_upper_layer: bool,
    pub(crate) deinterlace: bool,
    pub(crate) stereo: Option<Stereo>,
}

impl PictureFormat {
    /// The format for a stream whose first picture is `first`, and warnings for what it cannot keep.
    pub(crate) fn new(
        stream: &StreamInfo<'_>,
        first: &Frame,
        rotation: Rotation,
    ) -> Result<(Self, Vec<Warning>)> {
        let video = &first.video;
        let pixel = PixelFormat::of(video).traits();
        let mut format = Self {
            source_size: (video.width(), video.height()),
            window: None,
            depth: if pixel.depth > 8 {
                Depth::Ten
            } else {
                Depth::Eight
            },
            frame_rate: stream.frame_rate,
            color: output_color(video, stream.codec.color),
            first_frame: Some(FrameProperties::of(video)),
            orientation: Orientation::default(),
            display: stream.display.or_from(video),
            // FFmpeg outputs each field of H.265 as a picture of its own, so there is no combing to
            // remove.
            deinterlace: stream.deinterlace && stream.codec.name != "hevc",
            stereo: stream.stereo,
        };
        let mut warnings = Vec::from_iter(stream.crop.and_then(|crop| format.apply_crop(crop)));
        warnings.extend(losses(video, format.shown_size()));
        if format.stereo.is_some() && stream.has_upper_layer {
            return Err(Error::Unsupported(
                "the source has a layer for each view, so its pictures are not side by side or top and bottom; \
                 docs/stereo.md shows how to convert it"
                    .into(),
            ));
        }
        // A stereo layout describes the upright picture, so stereo is always rotated first.
        if rotation == Rotation::Apply || format.stereo.is_some() {
            warnings.extend(format.apply_matrix());
        }
        format.validate().map_err(|error| {
            Error::Unsupported(format!("the source cannot be encoded: {error}"))
        })?;
        // A crop, a rotation or a split into views can give a size of which players assume otherwise.
        if assumed(format.color, format.view_size()) != format.assumed_color() {
            format.color = format.assumed_color();
        }
        Ok((format, warnings))
    }

    /// The format of progressive pictures with no metadata but their colour.
    #[cfg(test)]
    pub(crate) fn plain(source_size: (u32, u32), depth: Depth, color: Color) -> Self {
        Self {
            source_size,
            window: None,
            depth,
            frame_rate: Ratio::new(25, 1),
            color,
            first_frame: None,
            orientation: Orientation::default(),
            display: DisplayMetadata::default(),
            deinterlace: false,
            stereo: None,
        }
    }

    /// The colour description, with what players assume of the source where it states nothing.
    pub(crate) fn assumed_color(&self) -> Color {
        assumed(self.color, self.source_size)
    }

    /// The same format with that description stated, so that it holds at any size.
    pub fn tagged(&self) -> Self {
        Self {
            color: self.assumed_color(),
            ..self.clone()
        }
    }

    /// The format of one view of converted pictures: all of each, or half of it for stereo.
    pub(crate) fn of_one_view(&self) -> Self {
        Self {
            source_size: self.view_size(),
            window: None,
            orientation: Orientation::default(),
            stereo: None,
            ..self.tagged()
        }
    }

    fn validate(&self) -> Result<(), codec_core::Error> {
        if let Some(layout) = self.stereo {
            // Cropping an odd side would move the border between the eyes.
            let (width, height) = self.rotated_size(self.shown_size());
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
        let Some(orientation) = Orientation::of_matrix(self.display.matrix.take()?) else {
            let message = "the source's rotation is not by right angles, and is left out";
            return Some(Warning::new("rotation_dropped", message));
        };
        self.orientation = orientation;
        if orientation.transpose {
            self.display.sample_aspect_ratio = self.display.sample_aspect_ratio.map(Ratio::inverse);
        }
        if orientation != Orientation::default() {
            // Most chroma locations have no code once they are rotated. The centre stays the
            // centre.
            self.color
                .chroma_location
                .take_if(|at| *at != CHROMA_CENTRE);
        }
        None
    }

    fn rotated_size(&self, (width, height): (u32, u32)) -> (u32, u32) {
        if self.orientation.transpose {
            (height, width)
        } else {
            (width, height)
        }
    }

    /// The width and height of the pictures that the encoder takes. An odd last column or row is cropped.
    pub fn size(&self) -> (u32, u32) {
        let (width, height) = self.shown_size();
        self.rotated_size((width & !1, height & !1))
    }

    /// The width and height of the output. For stereo, those of one view.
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
            format: self.depth.pixel().name().map(Into::into),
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

/// Warnings for what the output cannot keep of a picture that is shown at this size.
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
            PixelFormat::of(video).traits().alpha,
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
