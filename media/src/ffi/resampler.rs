//! Resamples audio with libswresample, and builds audio frames.

use std::{ffi::c_int, ptr};

use ffmpeg_next::{self as av, ffi as sys, frame};

use super::{allocated, check, enums};

/// Converts audio of one layout, in any sample format and at any rate, to planar floats of one rate.
pub(crate) struct Resampler {
    context: *mut sys::SwrContext,
    mask: u64,
    rate: c_int,
}

impl Resampler {
    pub(crate) fn new(mask: u64, rate: c_int) -> Self {
        // SAFETY: the context is ours until `drop`.
        let context = allocated(unsafe { sys::swr_alloc() });
        Self {
            context,
            mask,
            rate,
        }
    }

    /// Appends the converted `input` to `planes`, or with `None` what is still held back.
    /// Channels whose speakers are unknown are taken for those of the resampler's mask.
    pub(crate) fn run(
        &mut self,
        mut input: Option<&mut frame::Audio>,
        planes: &mut [Vec<f32>],
    ) -> Result<(), av::Error> {
        let mut output = empty_audio(self.mask, self.rate);
        // SAFETY: the frames and the context are live, and FFmpeg checks that they agree. On
        // success the output has `nb_samples` floats in each of its planes.
        unsafe {
            let from = input
                .as_mut()
                .map_or(ptr::null_mut(), |frame| frame.as_mut_ptr());
            if from.is_null() {
                if sys::swr_is_initialized(self.context) == 0 {
                    return Ok(());
                }
            } else {
                let layout = &raw mut (*from).ch_layout;
                if (*layout).nb_channels != self.mask.count_ones() as c_int {
                    return Err(av::Error::InvalidData);
                }
                sys::av_channel_layout_uninit(layout);
                sys::av_channel_layout_from_mask(layout, self.mask);
            }
            let to = output.as_mut_ptr();
            if sys::swr_convert_frame(self.context, to, from) < 0 {
                // The source changed its format or rate: a closed context adopts the new one.
                sys::swr_close(self.context);
                check(sys::swr_convert_frame(self.context, to, from))?;
            }
            let (channels, count) = ((*to).ch_layout.nb_channels as usize, (*to).nb_samples);
            for (channel, plane) in planes.iter_mut().take(channels).enumerate() {
                if count > 0 {
                    let samples = (*(*to).extended_data.add(channel)).cast();
                    plane.extend_from_slice(std::slice::from_raw_parts(samples, count as usize));
                }
            }
        }
        Ok(())
    }
}

impl Drop for Resampler {
    fn drop(&mut self) {
        // SAFETY: made by `swr_alloc`, and freed only here.
        unsafe { sys::swr_free(&mut self.context) }
    }
}

fn empty_audio(mask: u64, rate: c_int) -> frame::Audio {
    let mut audio = frame::Audio::empty();
    // SAFETY: the frame is new and ours alone.
    unsafe {
        let frame = allocated(audio.as_mut_ptr());
        (*frame).format = sys::AVSampleFormat::AV_SAMPLE_FMT_FLTP as c_int;
        (*frame).sample_rate = rate;
        sys::av_channel_layout_from_mask(&raw mut (*frame).ch_layout, mask);
    }
    audio
}

/// A frame of floats. `planes` has one slice for each bit of `mask`, all of one length.
pub(crate) fn audio_frame(
    planes: &[&[f32]],
    mask: u64,
    rate: c_int,
    interleaved: bool,
) -> Result<frame::Audio, av::Error> {
    let count = planes.first().map_or(0, |plane| plane.len());
    assert!(planes.len() == mask.count_ones() as usize && planes.iter().all(|p| p.len() == count));
    let mut audio = empty_audio(mask, rate);
    audio.set_samples(count);
    let mixed: Vec<f32>;
    let planes = if interleaved {
        audio.set_format(av::format::Sample::F32(av::format::sample::Type::Packed));
        mixed = media_dsp::audio::interleaved(planes);
        &[&mixed[..]]
    } else {
        planes
    };
    // SAFETY: the new buffer has as many samples as were just asserted, in as many planes or in one.
    unsafe {
        check(sys::av_frame_get_buffer(audio.as_mut_ptr(), 0))?;
        for (channel, plane) in planes.iter().enumerate() {
            let samples = (*(*audio.as_mut_ptr()).extended_data.add(channel)).cast();
            ptr::copy_nonoverlapping(plane.as_ptr(), samples, plane.len());
        }
    }
    Ok(audio)
}

/// The number of channels in a frame, and their mask. That is 0 if their speakers are unknown.
pub(crate) fn layout_of(audio: &frame::Audio) -> (usize, u64) {
    // SAFETY: the wrapper owns the frame, and `mask` is the union's live field in the native order.
    unsafe {
        let layout = &raw const (*audio.as_ptr()).ch_layout;
        let native = sys::AVChannelOrder::AV_CHANNEL_ORDER_NATIVE as c_int;
        let is_native = enums::get(&raw const (*layout).order) == native;
        let channels = usize::try_from((*layout).nb_channels).unwrap_or(0);
        (channels, if is_native { (*layout).u.mask } else { 0 })
    }
}
