//! The input of `encode`: Y4M is read directly, and anything else is decoded by FFmpeg.

use std::{
    fs::File,
    io::{self, Cursor, Read},
    path::Path,
};

use anyhow::{Result, bail};
use codec_core::{Config, Picture, Sample};
use media::{
    Converter, Decoder, Depth, Frame, PictureFormat, Rotation, Source, SourceOptions, Warning,
};

use crate::y4m;

pub enum Input {
    Y4m(y4m::Header, Box<dyn Read + Send>),
    Decoded(Box<Decoded>),
}

pub struct Decoded {
    decoder: Decoder<Source>,
    first: Frame,
    format: PictureFormat,
    warnings: Vec<Warning>,
}

impl Input {
    /// Opens `path`, or standard input for `-`. Frames have the bit depth `depth`, or by default
    /// the source's.
    pub fn open(path: &Path, depth: Option<Depth>, options: SourceOptions) -> Result<Self> {
        let (mut reader, can_seek): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
            (Box::new(io::stdin()), false)
        } else {
            (Box::new(File::open(path)?), path.is_file())
        };
        let line = y4m::read_line(&mut reader)?;
        if let Some(mut header) = y4m::Header::parse(&line)
            && !options.tolerate_damage
            && depth.is_none_or(|depth| depth == header.depth)
        {
            header.config.stereo = options.stereo;
            return Ok(Self::Y4m(header, reader));
        }

        let source = if can_seek {
            Source::open(path, options)?
        } else {
            Source::from_pipe(Cursor::new(line).chain(reader), options)?
        };
        let track = source.video().clone();
        let mut decoder = Decoder::new(&track, source)?;
        let first = decoder.first_frame()?;
        // A raw output stream has no container to signal a rotation, so the frames are rotated.
        let (mut format, warnings) = decoder.packets().picture_format(&first, Rotation::Apply)?;
        format.depth = depth.unwrap_or(format.depth);
        Ok(Self::Decoded(Box::new(Decoded {
            decoder,
            first,
            format,
            warnings,
        })))
    }

    pub fn depth(&self) -> Depth {
        match self {
            Self::Y4m(header, _) => header.depth,
            Self::Decoded(decoded) => decoded.format.depth,
        }
    }

    /// Default encoder settings for these pictures.
    pub fn encoder_config(&self) -> Config {
        match self {
            Self::Y4m(header, _) => header.config.clone(),
            Self::Decoded(decoded) => decoded.format.encoder_config(),
        }
    }

    /// The SEI NAL units to put before every keyframe.
    pub fn keyframe_sei(&self) -> Vec<u8> {
        match self {
            Self::Y4m(..) => Vec::new(),
            Self::Decoded(decoded) => decoded.format.keyframe_sei(),
        }
    }

    /// Passes every picture to `take` in display order, and returns the warnings from decoding and
    /// conversion.
    pub fn for_each_picture<S: Sample>(
        self,
        mut take: impl FnMut(&Picture<'_, S>) -> Result<()>,
    ) -> Result<Vec<Warning>> {
        match self {
            Self::Y4m(header, reader) => {
                let mut frames = y4m::Reader::new(&header, reader);
                while let Some(picture) = frames.next_picture()? {
                    take(&picture)?;
                }
                if frames.count() == 0 {
                    bail!("it has no frames");
                }
                Ok(Vec::new())
            }
            Self::Decoded(decoded) => {
                let Decoded {
                    mut decoder,
                    first,
                    format,
                    mut warnings,
                } = *decoded;
                let mut converter = Converter::new(&format);
                let mut next = Some(first);
                while let Some(frame) = next {
                    take(&converter.convert(&frame)?)?;
                    next = decoder.next_frame()?;
                }
                warnings.extend(converter.warnings());
                warnings.extend(decoder.warnings());
                Ok(warnings)
            }
        }
    }
}
