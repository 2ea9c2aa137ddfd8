//! `reelmill encode`: the encoder alone, from any video to an H.265 Annex B stream.
//!
//! It uses no async runtime, and 4:2:0 Y4M bypasses FFmpeg, because this command is used to measure
//! the encoder's speed.

mod input;
mod sink;

use std::{
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::{Context, Result, bail};
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use codec_core::{Cpu, Encoder, MvScheme, Sample};
use indicatif::DecimalBytes;
use media::{Depth, SourceOptions};
use protocol::{Container, Notice};

use self::{input::Input, sink::Sink};
use crate::{
    machine::{MAX_PARALLEL, Parallelism},
    options::{EncoderFlags, conflict, within},
    output::{Destination, is_same_file},
    progress::note,
};

#[derive(clap::Args)]
pub struct Args {
    /// The video to read, or - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The stream to write. A name that ends in .rmx makes it a research stream
    #[arg(value_name = "OUT.hevc", value_parser = PathBufValueParser::new().try_map(raw_stream))]
    output: PathBuf,
    #[command(flatten)]
    encoder: EncoderFlags,
    /// How motion is predicted: hevc, or in a research stream ctb-temporal, split-list, median, resilient or inter-view
    #[arg(long, value_name = "NAME[:OPTION=VALUE,...]", default_value_t)]
    mv_scheme: MvScheme,
    /// Bit depth [default: 10 if the source has more than 8]
    #[arg(long, value_name = "BITS")]
    #[arg(value_parser = PossibleValuesParser::new(["8", "10"]).map(|bits| if bits == "8" { Depth::Eight } else { Depth::Ten }))]
    depth: Option<Depth>,
    /// Encoder threads. They do not change the output [default: one for each core]
    #[arg(long, value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    threads: Option<u32>,
    /// The instruction set: scalar, avx2 or neon. It does not change the output [default: the fastest]
    #[arg(long)]
    cpu: Option<Cpu>,
    /// Also write the reconstructed frames, as a decoder will show them, with two views side by side
    #[arg(long, value_name = "FILE.y4m")]
    recon: Option<PathBuf>,
    /// Put an MD5 of every frame in the stream, for decoders to check
    #[arg(long)]
    picture_hash: bool,
    /// Replace files that exist
    #[arg(long)]
    overwrite: bool,
}

fn raw_stream(path: PathBuf) -> Result<PathBuf, &'static str> {
    if path == Path::new("-") {
        Err("it must be a file")
    } else if Container::of_path(&path).is_some() {
        Err("this command writes a raw stream; for MP4 and Matroska use `reelmill transcode`")
    } else {
        Ok(path)
    }
}

impl Args {
    /// The motion vector scheme if the output is a research stream, or `None` for standard H.265.
    fn research(&self) -> Result<Option<MvScheme>> {
        self.mv_scheme
            .check_views(self.encoder.stereo.is_some())
            .map_err(conflict)?;
        let extension = self.output.extension().unwrap_or_default();
        let is = |name: &str| extension.eq_ignore_ascii_case(name);
        if self.mv_scheme.is_standard() {
            Ok(is("rmx").then_some(self.mv_scheme))
        } else if ["hevc", "h265", "265"].into_iter().any(is) {
            Err(conflict(
                "only --mv-scheme hevc writes standard H.265; name the output OUT.rmx",
            ))
        } else {
            Ok(Some(self.mv_scheme))
        }
    }
}

pub fn run(args: Args) -> Result<()> {
    let started = Instant::now();
    args.research()?;
    for written in [Some(&args.output), args.recon.as_ref()]
        .into_iter()
        .flatten()
    {
        if is_same_file(&args.input, written) && written.exists() {
            bail!(
                "{} is the input, and cannot be written too",
                written.display()
            );
        }
    }
    if args
        .recon
        .as_ref()
        .is_some_and(|recon| is_same_file(recon, &args.output))
    {
        bail!(
            "the stream and --recon cannot both go to {}",
            args.output.display()
        );
    }
    let output = Destination::check(&args.output, args.overwrite)?;
    let recon = args
        .recon
        .as_ref()
        .map(|path| Destination::check(path, args.overwrite))
        .transpose()?;

    let options = SourceOptions {
        stereo: args.encoder.stereo.map(worker::encoder_stereo),
        deinterlace: !args.encoder.no_deinterlace,
        tolerate_damage: args.encoder.tolerate_damage,
    };
    let input =
        Input::open(&args.input, args.depth, options).with_context(|| cannot_encode(&args))?;
    let summary = match input.depth() {
        Depth::Eight => encode::<u8>(&args, input, &output, recon.as_ref()),
        Depth::Ten => encode::<u16>(&args, input, &output, recon.as_ref()),
    }
    .with_context(|| cannot_encode(&args))?;

    for warning in summary.warnings {
        note(format_args!(
            "warning: {}",
            Notice::new(warning.code, warning.message)
        ));
    }
    let (frames, seconds) = (summary.frames, started.elapsed().as_secs_f64());
    note(format_args!(
        "Wrote {}: {frames} frames, {}, in {seconds:.2} s ({:.1} fps)",
        args.output.display(),
        DecimalBytes(summary.bytes),
        frames as f64 / seconds,
    ));
    Ok(())
}

fn cannot_encode(args: &Args) -> String {
    match args.input.to_str() {
        Some("-") => "cannot encode standard input".into(),
        _ => format!("cannot encode {}", args.input.display()),
    }
}

struct Summary {
    frames: u64,
    bytes: u64,
    warnings: Vec<media::Warning>,
}

fn encode<S: Sample>(
    args: &Args,
    input: Input,
    output: &Destination,
    recon: Option<&Destination>,
) -> Result<Summary> {
    let mut config = input.encoder_config();
    config.preset = worker::encoder_preset(args.encoder.preset);
    config.tune = worker::encoder_tune(args.encoder.tune);
    config.crf = args.encoder.crf;
    config.merge_level = args.encoder.merge_level;
    config.prefilter = !args.encoder.no_prefilter;
    config.loss_resilient = args.encoder.loss_resilient;
    config.research = args.research()?;
    config.threads = Parallelism::new(Some(1), args.threads).threads as usize;
    config.cpu = args.cpu.unwrap_or(config.cpu);
    config.picture_hash = args.picture_hash;
    config.keep_reconstruction = recon.is_some();

    // A research stream gets no SEI. It has no H.265 NAL framing, and it decodes only to Y4M, which
    // could not hold the metadata.
    let keyframe_sei = config
        .research
        .map_or_else(|| input.keyframe_sei(), |_| Vec::new());

    // Create the sink first: it blocks signals, and the encoder's threads must inherit that mask.
    let mut sink = Sink::<S>::new(output, recon, &config, keyframe_sei)?;
    let mut encoder = Encoder::<S>::new(&config)?;

    let mut warnings = input.for_each_picture(|picture| {
        encoder.send(picture)?;
        sink.drain(&mut encoder)
    })?;
    encoder.finish();
    sink.drain(&mut encoder)?;
    if config.research.is_none() {
        warnings.extend(sink.raise_level(encoder.parameter_sets(), &config)?);
    }
    let (frames, bytes) = sink.commit()?;
    Ok(Summary {
        frames,
        bytes,
        warnings,
    })
}
