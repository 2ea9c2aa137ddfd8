//! Resamples decoded audio to the encoder's rate, and mixes it to the encoder's channel layout.

use ffmpeg_next as av;

use super::layout::{self, MAX_CHANNELS, Route, Speakers};
use crate::{
    Error, Result,
    error::During,
    ffi::{self, Resampler},
};

/// The highest level of a downmix. It leaves 1 dB for the overshoot of a lossy codec.
const CEILING: f64 = 0.89;
/// The time constant with which the limiter lets go after a peak, in seconds. A shorter one
/// distorts the bass, and a longer one audibly ducks what follows.
const RELEASE: f64 = 0.2;

/// Converts decoded audio of any layout and sample rate to those of the encoder.
pub(super) struct Mixer {
    layout: u64,
    sample_rate: i32,
    input: Option<Input>,
    /// The limiter's present gain.
    gain: f64,
    /// The most channels of any frame in which two had to share a speaker.
    pub(super) merged_channels: Option<usize>,
}

/// The conversion of frames that have one layout.
struct Input {
    /// The frames' channel count and mask.
    layout: (usize, u64),
    resampler: Resampler,
    /// Samples that are resampled and not yet mixed, by channel.
    planes: Vec<Vec<f32>>,
    routes: Vec<Route>,
    merges: bool,
}

impl Mixer {
    pub(super) fn new(layout: u64, sample_rate: i32) -> Self {
        Self {
            layout,
            sample_rate,
            input: None,
            gain: 1.0,
            merged_channels: None,
        }
    }

    /// Appends the frame's converted samples to `planes`, which has one entry for each channel.
    pub(super) fn mix(
        &mut self,
        frame: &mut av::frame::Audio,
        planes: &mut [Vec<f32>],
    ) -> Result<()> {
        let layout = ffi::layout_of(frame);
        if (self.input.as_ref()).is_none_or(|input| input.layout != layout) {
            self.flush(planes)?;
            self.input = Some(self.input_for(layout)?);
        }
        self.convert(Some(frame), planes)
    }

    /// Appends the samples that the resampler still holds.
    pub(super) fn flush(&mut self, planes: &mut [Vec<f32>]) -> Result<()> {
        self.convert(None, planes)
    }

    fn input_for(&mut self, (channels, mask): (usize, u64)) -> Result<Input> {
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(Error::Unsupported(format!(
                "its sound has {channels} channels, and at most {MAX_CHANNELS} can be converted"
            )));
        }
        let routes = Speakers::new(channels, mask).routes(self.layout);
        let merges = layout::merges(&routes);
        if merges {
            self.merged_channels = self.merged_channels.max(Some(channels));
        }
        // The resampler mixes nothing, so any mask with as many channels serves for unnamed ones.
        let any_mask = u64::MAX >> (MAX_CHANNELS - channels);
        Ok(Input {
            layout: (channels, mask),
            resampler: Resampler::new(if mask == 0 { any_mask } else { mask }, self.sample_rate),
            planes: vec![Vec::new(); channels],
            routes,
            merges,
        })
    }

    fn convert(
        &mut self,
        frame: Option<&mut av::frame::Audio>,
        planes: &mut [Vec<f32>],
    ) -> Result<()> {
        let Some(input) = &mut self.input else {
            return Ok(());
        };
        (input.resampler.run(frame, &mut input.planes)).during("convert sound")?;
        let start = planes[0].len();
        for plane in planes.iter_mut() {
            plane.resize(start + input.planes[0].len(), 0.0);
        }
        for route in &input.routes {
            let mixed = &mut planes[route.to][start..];
            for (mixed, sample) in mixed.iter_mut().zip(&input.planes[route.from]) {
                *mixed += route.gain * sample;
            }
        }
        input.planes.iter_mut().for_each(Vec::clear);
        if input.merges {
            self.limit(planes, start);
        }
        Ok(())
    }

    /// Turns all channels down wherever a sum would clip, from sample `start` on. Scaling the whole
    /// mix for the worst case instead would make the dialogue of a 5.1 film 9 dB quieter.
    fn limit(&mut self, planes: &mut [Vec<f32>], start: usize) {
        let recovery = 1.0 / (RELEASE * f64::from(self.sample_rate));
        for at in start..planes[0].len() {
            let peak = (planes.iter()).fold(0.0_f32, |peak, plane| peak.max(plane[at].abs()));
            self.gain = (self.gain + (1.0 - self.gain) * recovery).min(CEILING / f64::from(peak));
            for plane in planes.iter_mut() {
                plane[at] *= self.gain as f32;
            }
        }
    }
}
