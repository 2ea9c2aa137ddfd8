//! `reelmill decode`: our own decoder, from a raw H.265 stream or a research stream to Y4M.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::{Context, Result, bail};
use clap::builder::{PathBufValueParser, TypedValueParser};
use codec_core::{Config, Decoded, Decoder, PictureBuf, Ratio, Sample, Samples};
use protocol::Container;

use crate::{
    options::check_input,
    output::{Destination, Staged, is_same_file},
    progress::{frame_counter, note},
    signals::BlockedSignals,
    y4m,
};

const READ_BLOCK: u64 = 64 << 10;
/// The frame rate that players assume if a stream gives none.
const USUAL_RATE: Ratio = Ratio::new(25, 1);

#[derive(clap::Args)]
pub struct Args {
    /// The raw H.265 or .rmx stream to read, or - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The Y4M file to write
    #[arg(value_name = "OUT.y4m", value_parser = PathBufValueParser::new().try_map(y4m_file))]
    output: PathBuf,
    /// Which views of a stereo stream to write
    #[arg(long, value_enum, default_value_t = View::Both)]
    view: View,
    /// Replace the output if it exists
    #[arg(long)]
    overwrite: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum View {
    /// The base view, with any second one to its right
    Both,
    /// The base view alone: the left eye, in Reelmill's streams
    Base,
    /// The second view alone
    Second,
}

fn y4m_file(path: PathBuf) -> Result<PathBuf, &'static str> {
    if path == Path::new("-") {
        Err("it must be a file")
    } else if Container::of_path(&path).is_some() {
        Err("this command writes Y4M only")
    } else {
        Ok(path)
    }
}

pub fn run(args: Args) -> Result<()> {
    let started = Instant::now();
    let (name, input): (_, Box<dyn Read>) = if args.input == Path::new("-") {
        ("standard input".into(), Box::new(io::stdin()))
    } else {
        check_input(&args.input)?;
        (
            args.input.to_string_lossy(),
            Box::new(File::open(&args.input)?),
        )
    };
    if is_same_file(&args.input, &args.output) {
        bail!("{name} is the input, and cannot be written too");
    }
    let destination = Destination::check(&args.output, args.overwrite)?;
    let signals = BlockedSignals::block()?;
    let mut writer = Writer {
        file: destination.stage()?,
        header: None,
        frame: Vec::new(),
    };
    signals.remove_when_raised([writer.file.path()])?;

    let frames =
        decode(input, args.view, &mut writer).with_context(|| format!("cannot decode {name}"))?;
    writer.file.commit()?;
    let seconds = started.elapsed().as_secs_f64();
    note(format_args!(
        "Wrote {}: {frames} frames, in {seconds:.2} s ({:.1} fps)",
        args.output.display(),
        frames as f64 / seconds,
    ));
    Ok(())
}

/// Returns the number of pictures.
fn decode(mut input: impl Read, view: View, writer: &mut Writer<'_>) -> Result<u64> {
    let (mut decoder, mut block, progress) = (Decoder::new(), Vec::new(), frame_counter()?);
    if view == View::Base {
        decoder = decoder.base_view_only();
    }
    loop {
        block.clear();
        let ended = input.by_ref().take(READ_BLOCK).read_to_end(&mut block)? == 0;
        decoder.send(&block);
        if ended {
            decoder.finish();
        }
        while let Some(decoded) = decoder.receive()? {
            writer.add(decoded, view)?;
            progress.inc(1);
        }
        match (ended, progress.position()) {
            (true, 0) => bail!("it has no pictures"),
            (true, frames) => return Ok(frames),
            (false, _) => {}
        }
    }
}

struct Writer<'a> {
    file: Staged<'a>,
    /// The width, height, bit depth and number of views, once the header is written.
    header: Option<[u32; 4]>,
    frame: Vec<u8>,
}

impl Writer<'_> {
    fn add(&mut self, decoded: Decoded, view: View) -> Result<()> {
        let mut config = Config::new(0, 0);
        config.frame_rate = decoded.frame_rate.unwrap_or(USUAL_RATE);
        config.sample_aspect_ratio = decoded.sample_aspect_ratio;
        config.color = decoded.color;
        let base = (view != View::Second).then_some(decoded.samples);
        let (mut eight, mut ten) = (Vec::new(), Vec::new());
        for samples in base.into_iter().chain(decoded.second_view) {
            match samples {
                Samples::Eight(picture) => eight.push(picture),
                Samples::Ten(picture) => ten.push(picture),
            }
        }
        match ten[..] {
            [] => self.write(config, &eight),
            _ => self.write(config, &ten),
        }
    }

    /// `config` describes the views, apart from their size.
    fn write<S: Sample>(&mut self, mut config: Config, views: &[PictureBuf<S>]) -> Result<()> {
        let first = views.first().context("it has no second view")?.as_picture();
        let count = views.len() as u32;
        let shape = [first.width(), first.height(), S::BIT_DEPTH, count];
        match self.header.replace(shape) {
            None => {
                (config.width, config.height) = (count * first.width(), first.height());
                self.file.write(y4m::header_line::<S>(&config).as_bytes())?;
            }
            Some([.., before]) if before != count => {
                bail!("only some of its pictures have a second view; --view base leaves that out")
            }
            Some(before) if before != shape => {
                bail!(
                    "unsupported stream: its pictures change in size or depth, which Y4M cannot hold"
                )
            }
            Some(_) => {}
        }
        y4m::fill_frame(&mut self.frame, views);
        self.file.write(&self.frame)
    }
}
