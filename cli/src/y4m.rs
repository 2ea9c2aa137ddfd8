//! Reads and writes Y4M (YUV4MPEG2) in the formats that need no conversion: progressive 4:2:0, 8 or
//! 10 bits.

use std::io::{self, Read};

use anyhow::{Result, bail};
use codec_core::{Config, Picture, PictureBuf, Ratio, Sample};
use media::Depth;

/// Far longer than any real header. It bounds the search for a newline in a file that is not Y4M.
const MAX_LINE: u64 = 1024;
const FRAME_MARKER: &[u8] = b"FRAME\n";
/// Y4M's names for 8-bit 4:2:0, indexed by H.265's chroma sample location type.
const SITINGS: [&str; 3] = ["420mpeg2", "420jpeg", "420paldv"];

/// Reads up to and including the next newline. It reads no further, so frames can be read unbuffered.
pub fn read_line(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    let mut reader = reader.take(MAX_LINE);
    while line.last() != Some(&b'\n') && reader.by_ref().take(1).read_to_end(&mut line)? > 0 {}
    Ok(line)
}

pub struct Header {
    pub config: Config,
    pub depth: Depth,
}

impl Header {
    /// `None` unless the line is the header of a format that needs no conversion. The caller then
    /// gives the input to FFmpeg, which converts it or reports the error.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let fields = str::from_utf8(line)
            .ok()?
            .strip_prefix("YUV4MPEG2 ")?
            .strip_suffix('\n')?;
        let (mut config, mut depth) = (Config::new(0, 0), Depth::Eight);
        config.frame_rate = Ratio::new(25, 1);
        for field in fields.split_ascii_whitespace() {
            match field.split_at_checked(1)? {
                ("W", value) => config.width = value.parse().ok()?,
                ("H", value) => config.height = value.parse().ok()?,
                ("F", value) => config.frame_rate = ratio(value).unwrap_or(config.frame_rate),
                ("A", value) => config.sample_aspect_ratio = ratio(value),
                ("C", "420p10") if cfg!(target_endian = "little") => depth = Depth::Ten,
                ("C", "420") => {}
                ("C", name) => {
                    config.color.chroma_location =
                        Some(SITINGS.iter().position(|known| *known == name)? as u8);
                }
                ("I", "t" | "b" | "m") => return None,
                ("X", "COLORRANGE=FULL") => config.color.full_range = true,
                // The older way to name the format, when there is no C field.
                ("X", value) if value.starts_with("YSCSS=") && !fields.contains(" C") => {
                    return None;
                }
                _ => {}
            }
        }
        config.validate().is_ok().then_some(Self { config, depth })
    }
}

fn ratio(text: &str) -> Option<Ratio> {
    let (num, den) = text.split_once(':')?;
    Some(Ratio::new(num.parse().ok()?, den.parse().ok()?))
        .filter(|ratio| ratio.num > 0 && ratio.den > 0)
}

/// The header of a file of the pictures that `config` describes.
pub fn header_line<S: Sample>(config: &Config) -> String {
    let Config {
        width,
        height,
        frame_rate: rate,
        color,
        ..
    } = config;
    let aspect = config.sample_aspect_ratio.unwrap_or(Ratio::new(0, 0));
    let siting = color
        .chroma_location
        .and_then(|at| SITINGS.get(usize::from(at)));
    let format = if S::BIT_DEPTH == 8 {
        siting.unwrap_or(&SITINGS[0])
    } else {
        "420p10"
    };
    let range = if color.full_range { "FULL" } else { "LIMITED" };
    format!(
        "YUV4MPEG2 W{width} H{height} F{}:{} Ip A{}:{} C{format} XCOLORRANGE={range}\n",
        rate.num, rate.den, aspect.num, aspect.den
    )
}

/// Replaces `frame` by the bytes of a picture, with its marker. Two views go side by side.
pub fn fill_frame<S: Sample>(frame: &mut Vec<u8>, views: &[PictureBuf<S>]) {
    frame.clear();
    frame.extend_from_slice(FRAME_MARKER);
    let mut rows: Vec<_> = views.iter().map(|view| view.as_picture().rows()).collect();
    for row in (0..views.len()).cycle().map_while(|view| rows[view].next()) {
        frame.extend_from_slice(bytemuck::cast_slice(row));
    }
}

/// Reads the frames after the header, each straight into the same buffer.
pub struct Reader<R, S> {
    input: R,
    width: u32,
    height: u32,
    samples: Vec<S>,
    count: u64,
}

impl<R: Read, S: Sample> Reader<R, S> {
    pub fn new(header: &Header, input: R) -> Self {
        let Config { width, height, .. } = header.config;
        let samples = bytemuck::zeroed_vec(width as usize * height as usize * 3 / 2);
        Self {
            input,
            width,
            height,
            samples,
            count: 0,
        }
    }

    /// The frames read so far.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn next_picture(&mut self) -> Result<Option<Picture<'_, S>>> {
        let number = self.count + 1;
        match &read_line(&mut self.input)?[..] {
            [] => return Ok(None),
            [b'F', b'R', b'A', b'M', b'E', .., b'\n'] => {}
            marker if FRAME_MARKER.starts_with(marker) => bail!("it is cut off in frame {number}"),
            _ => bail!(
                "frame {number} does not start with FRAME, so the header's size or format is wrong"
            ),
        }
        match self
            .input
            .read_exact(bytemuck::cast_slice_mut(&mut self.samples))
        {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                bail!("it is cut off in frame {number}")
            }
            read => read?,
        }
        self.count = number;

        let width = self.width as usize;
        let (luma, chroma) = self.samples.split_at(width * self.height as usize);
        let (cb, cr) = chroma.split_at(chroma.len() / 2);
        Ok(Some(Picture::new(
            self.width,
            self.height,
            [luma, cb, cr],
            [width, width / 2, width / 2],
        )?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_header_reads_back() {
        let line = "YUV4MPEG2 W64 H48 F30000:1001 Ip A10:11 C420paldv XCOLORRANGE=FULL\n";
        assert_eq!(
            header_line::<u8>(&Header::parse(line.as_bytes()).unwrap().config),
            line
        );
    }

    #[test]
    fn whatever_needs_converting_is_left_to_ffmpeg() {
        let is_direct =
            |fields| Header::parse(format!("YUV4MPEG2 {fields}\n").as_bytes()).is_some();
        assert!(
            ["W64 H48", "W64 H48 F0:0 A0:0 I? C420p10 XYSCSS=420P10"]
                .into_iter()
                .all(is_direct)
        );
        let others = [
            "W65 H48",
            "W64",
            "W64 H48 C444",
            "W64 H48 C420p12",
            "W64 H48 It",
            "W64 H48 XYSCSS=422",
            "é",
        ];
        assert!(!others.into_iter().any(is_direct));
    }
}
