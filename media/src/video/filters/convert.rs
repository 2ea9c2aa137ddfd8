//! Brings decoded pictures of any size and pixel format to the output's format.

use codec_core::{Picture, Sample};
use ffmpeg_next as av;
use media_dsp::{Orientation, orient_plane};

use super::{crop::crop_planes, deinterlace};
use crate::{
    Error, Result, Warning,
    error::During,
    ffi::{self, PixelFormat, Scaler},
    video::{
        color::is_full_range,
        decode::Frame,
        format::{Depth, PictureFormat},
        properties::FrameProperties,
    },
};

/// The properties of a frame that decide how it must be converted.
#[derive(Clone, Copy, PartialEq)]
struct FrameFormat {
    pixel: PixelFormat,
    size: (u32, u32),
    full_range: bool,
}

impl FrameFormat {
    fn of(video: &av::frame::Video) -> Self {
        Self {
            pixel: match PixelFormat::of(video) {
                PixelFormat::YUVJ420P => PixelFormat::YUV420P,
                other => other,
            },
            size: (video.width(), video.height()),
            full_range: is_full_range(video),
        }
    }
}

/// Converts pictures to a [`PictureFormat`]. Those already in it are passed on without a copy.
pub struct Converter<S> {
    format: PictureFormat,
    /// The latest input format that needed converting, and the scalers that convert it, in order.
    scalers: Option<(FrameFormat, Vec<Scaler>)>,
    rotated: [Vec<S>; 3],
    progressive: Option<av::frame::Video>,
    resized: bool,
    /// The name of the first property that changed in mid-stream, which the output cannot signal.
    changed: Option<&'static str>,
    /// Whether any interlaced picture was deinterlaced, and whether any was not.
    deinterlaced: bool,
    left_interlaced: bool,
}

impl<S: Sample> Converter<S> {
    /// A converter to `format`.
    ///
    /// # Panics
    /// If `S` is not the sample type of the format's depth.
    pub fn new(format: &PictureFormat) -> Self {
        assert_eq!(format.depth, depth_of::<S>());
        Self {
            format: format.clone(),
            scalers: None,
            rotated: Default::default(),
            progressive: None,
            resized: false,
            changed: None,
            deinterlaced: false,
            left_interlaced: false,
        }
    }

    /// Deinterlaces, scales, crops and rotates the frame into a picture for the encoder.
    pub fn convert<'a>(&'a mut self, frame: &'a Frame) -> Result<Picture<'a, S>> {
        if let (None, Some(first)) = (self.changed, self.format.first_frame) {
            self.changed = first.change(FrameProperties::of(&frame.video));
        }
        // Deinterlace first, because scaling would mix the two fields.
        self.progressive = match self.format.deinterlace && frame.is_interlaced() {
            true => deinterlace::progressive(&frame.video, frame.previous.as_deref())?,
            false => None,
        };
        self.deinterlaced |= self.progressive.is_some();
        self.left_interlaced |= self.progressive.is_none() && frame.is_interlaced();
        let video = self.progressive.as_ref().unwrap_or(&frame.video);

        let from = FrameFormat::of(video);
        let to = FrameFormat {
            pixel: self.format.depth.pixel(),
            size: self.format.source_size,
            full_range: self.format.color.full_range == Some(true),
        };
        self.resized |= from.size != to.size;
        let video = if from == to && planes_of::<S>(video).is_some() {
            video
        } else {
            let scalers = match self.scalers.take() {
                Some((input, scalers)) if input == from => scalers,
                _ => scalers_for(video, to)?,
            };
            let (_, scalers) = self.scalers.insert((from, scalers));
            let converted = scalers
                .iter_mut()
                .try_fold(video, |video, scaler| scaler.run(video));
            converted.during("convert a picture")?
        };

        let (mut planes, mut strides) = planes_of(video).ok_or_else(not_420)?;
        if let Some(window) = self.format.window {
            crop_planes(&mut planes, strides, window);
        }
        let (width, height) = self.format.size();
        if self.format.orientation != Orientation::default() {
            for (at, rotated) in self.rotated.iter_mut().enumerate() {
                let size = [width, height].map(|side| side as usize >> usize::from(at > 0));
                orient_plane(
                    planes[at],
                    strides[at],
                    self.format.orientation,
                    size,
                    rotated,
                );
                strides[at] = size[0];
            }
            planes = self.rotated.each_ref().map(Vec::as_slice);
        }
        Ok(Picture::new(width, height, planes, strides)?)
    }

    /// Warnings for what conversion has changed so far. Those that the first picture alone gives
    /// rise to come with the [`PictureFormat`].
    pub fn warnings(&self) -> Vec<Warning> {
        let (width, height) = self.format.source_size;
        let message =
            format!("the picture size changes on the way; all is scaled to {width}x{height}");
        let changed = format!(
            "the source's {} changes on the way; all is shown with that of its first picture",
            self.changed.unwrap_or_default()
        );
        Warning::those_that_apply([
            (self.changed.is_some(), "format_changed", &changed),
            (self.resized, "size_changed", &message),
            (
                self.deinterlaced,
                "deinterlaced",
                "the source is interlaced, and each pair of fields becomes one progressive picture",
            ),
            (
                self.left_interlaced,
                "interlaced_source",
                "the source is interlaced, and its fields are encoded as they come, as progressive pictures",
            ),
        ])
    }
}

pub(crate) fn not_420() -> Error {
    Error::Unsupported("a picture is not 4:2:0 of the expected depth".into())
}

fn depth_of<S: Sample>() -> Depth {
    if S::BIT_DEPTH == 8 {
        Depth::Eight
    } else {
        Depth::Ten
    }
}

/// The three planes and their strides in samples. `None` where they are stored bottom-up or
/// unaligned, as some uncompressed sources are.
pub(crate) fn planes_of<S: Sample>(video: &av::frame::Video) -> Option<([&[S]; 3], [usize; 3])> {
    let plane = |at| ffi::plane(video, at).and_then(|bytes| bytemuck::try_cast_slice(bytes).ok());
    let planes = [plane(0)?, plane(1)?, plane(2)?];
    Some((
        planes,
        [0, 1, 2].map(|at| video.stride(at) / size_of::<S>()),
    ))
}

fn scalers_for(video: &av::frame::Video, to: FrameFormat) -> Result<Vec<Scaler>> {
    if !matches!(
        PixelFormat::of(video),
        PixelFormat::PAL8
            | PixelFormat::RGB8
            | PixelFormat::BGR8
            | PixelFormat::RGB4_BYTE
            | PixelFormat::BGR4_BYTE
    ) {
        return Ok(vec![scaler(video, to)?]);
    }
    // libswscale converts a palette by the BT.601 matrix, whichever it is asked for.
    let expand = scaler(
        video,
        FrameFormat {
            pixel: PixelFormat::RGB24,
            ..FrameFormat::of(video)
        },
    )?;
    let convert = scaler(expand.output(), to)?;
    Ok(vec![expand, convert])
}

fn scaler(video: &av::frame::Video, to: FrameFormat) -> Result<Scaler> {
    let from = FrameFormat::of(video);
    let output = (to.pixel, to.size);
    let (halved_across, _) = from.pixel.traits().subsampled;
    let site_left = [(c"dst_h_chr_pos", 0)];
    let options = if halved_across { &[][..] } else { &site_left };
    Scaler::new(video, output, (from.full_range, to.full_range), options).map_err(|cause| {
        let name = from.pixel.name().unwrap_or("unknown");
        Error::Unsupported(format!("pixel format {name} cannot be converted: {cause}"))
    })
}
