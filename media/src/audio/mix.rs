//! Resamples decoded audio to the encoder's rate, and mixes it to the encoder's channel layout.

use ffmpeg_next as av;
use media_dsp::audio::{self, Limiter};

use super::layout::{self, MAX_CHANNELS, Route, Speakers};
use crate::{
    Error, Result,
    error::During,
    ffi::{self, Resampler},
};

/// Converts decoded audio of any layout and sample rate to those of the encoder.
pub(super) struct Mixer {
    layout: u64,
    sample_rate: i32,
    input: Option<Input>,
    limiter: Limiter,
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
            limiter: Limiter::new(sample_rate),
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
        audio::append_silence(planes, input.planes[0].len());
        for route in &input.routes {
            let mixed = &mut planes[route.to][start..];
            audio::mix(&input.planes[route.from], route.gain, mixed);
        }
        input.planes.iter_mut().for_each(Vec::clear);
        if input.merges {
            self.limiter.limit(planes, start);
        }
        Ok(())
    }
}
