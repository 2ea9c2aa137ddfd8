//! Prints the mean SSIMULACRA2 of a file of raw sRGB pictures, in which each original is followed
//! by its copy.

use std::{env, error::Error, fs};

use fast_ssim2::{PixelDescriptor, PixelSlice, compute_ssimulacra2};

const BYTES_PER_PIXEL: usize = 3;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, path, size] = Vec::from_iter(env::args())
        .try_into()
        .map_err(|_| "usage: ssimulacra2 FILE WIDTHxHEIGHT")?;
    let (width, height) = size.split_once('x').ok_or("the size has no x")?;
    let (width, height): (u32, u32) = (width.parse()?, height.parse()?);
    let row_bytes = width as usize * BYTES_PER_PIXEL;
    let picture_bytes = row_bytes * height as usize;

    let bytes = fs::read(path)?;
    let pairs = bytes.chunks_exact(2 * picture_bytes);
    if bytes.is_empty() || !pairs.remainder().is_empty() {
        return Err(format!("the file does not hold pairs of pictures of {size}").into());
    }
    let (count, mut sum) = (pairs.len(), 0.0);
    for pair in pairs {
        let (original, copy) = pair.split_at(picture_bytes);
        let [original, copy] = [original, copy].map(|pixels| {
            PixelSlice::new(pixels, width, height, row_bytes, PixelDescriptor::RGB8_SRGB)
        });
        sum += compute_ssimulacra2(&original?, &copy?)?;
    }
    println!("{}", sum / count as f64);
    Ok(())
}
