//! Encodes raw 4:2:0 pictures from standard input to an H.265 stream on standard output:
//!
//! ```sh
//! encode-yuv WIDTH HEIGHT 8|10 PRESET TUNE CRF THREADS [CPU] <in.yuv >out.hevc
//! ```
//!
//! It links nothing but the codec, so `scripts/dev/test-arm` can run it under an emulator.

use std::{
    env,
    error::Error,
    io::{self, BufRead, Read, Write},
};

use codec_core::{Config, Encoder, Picture, Sample};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [width, height, depth, preset, tune, crf, threads, cpu @ ..] = &arguments[..] else {
        return Err("usage: encode-yuv WIDTH HEIGHT 8|10 PRESET TUNE CRF THREADS [CPU]".into());
    };
    let mut config = Config::new(width.parse()?, height.parse()?);
    (config.preset, config.tune) = (preset.parse()?, tune.parse()?);
    (config.crf, config.threads) = (crf.parse()?, threads.parse()?);
    if let Some(cpu) = cpu.first() {
        config.cpu = cpu.parse()?;
    }
    match depth.as_str() {
        "8" => encode::<u8>(&config),
        "10" => encode::<u16>(&config),
        _ => Err("the depth must be 8 or 10".into()),
    }
}

fn encode<S: Sample>(config: &Config) -> Result<()> {
    let mut encoder = Encoder::<S>::new(config)?;
    let (mut input, mut output) = (io::stdin().lock(), io::stdout().lock());
    output.write_all(encoder.parameter_sets())?;

    let width = config.width as usize;
    let area = width * config.height as usize;
    let mut samples = vec![S::default(); area * 3 / 2];
    let mut is_finished = false;
    while !is_finished {
        is_finished = input.fill_buf()?.is_empty();
        if is_finished {
            encoder.finish();
        } else {
            input.read_exact(bytemuck::cast_slice_mut(&mut samples))?;
            let (luma, chroma) = samples.split_at(area);
            let (cb, cr) = chroma.split_at(area / 4);
            let strides = [width, width / 2, width / 2];
            encoder.send(&Picture::new(
                config.width,
                config.height,
                [luma, cb, cr],
                strides,
            )?)?;
        }
        while let Some(packet) = encoder.receive() {
            output.write_all(&packet.data)?;
        }
    }
    Ok(output.flush()?)
}
