//! Owners of the FFmpeg contexts that ffmpeg-next lacks, or cannot set up as we need.

use std::{
    ffi::{CStr, c_int},
    mem, ptr,
};

use ffmpeg_next::{self as av, ffi as sys, format::Pixel, frame};

use super::{allocated, check};

/// Reads H.264 or H.265 slice headers, without decoding.
pub(crate) struct HeaderParser {
    parser: *mut sys::AVCodecParserContext,
    context: av::codec::Context,
}

impl HeaderParser {
    pub(crate) fn new(context: av::codec::Context) -> Option<Self> {
        // SAFETY: the parser is checked for null, and is ours until `drop`.
        let parser = unsafe {
            let parser = sys::av_parser_init((*context.as_ptr()).codec_id as _).as_mut()?;
            parser.flags |= sys::PARSER_FLAG_COMPLETE_FRAMES;
            parser
        };
        Some(Self { parser, context })
    }

    /// The order count of the packet's first picture, and whether that is a single field.
    pub(crate) fn parse(&mut self, packet: &av::Packet) -> Option<(c_int, bool)> {
        use sys::AVPictureStructure::{
            AV_PICTURE_STRUCTURE_BOTTOM_FIELD, AV_PICTURE_STRUCTURE_TOP_FIELD,
        };
        const UNREAD: c_int = c_int::MIN;
        let data = packet.data()?;
        let (mut out, mut out_size, none) = (ptr::null_mut(), 0, sys::AV_NOPTS_VALUE);
        // SAFETY: both contexts are live, and a packet's data has the padding that parsers need.
        let (count, structure) = unsafe {
            (*self.parser).output_picture_number = UNREAD;
            let (context, size) = (self.context.as_mut_ptr(), data.len() as c_int);
            let (parser, data) = (self.parser, data.as_ptr());
            sys::av_parser_parse2(
                parser,
                context,
                &mut out,
                &mut out_size,
                data,
                size,
                none,
                none,
                -1,
            );
            ((*parser).output_picture_number, (*parser).picture_structure)
        };
        let is_field = matches!(
            structure,
            AV_PICTURE_STRUCTURE_TOP_FIELD | AV_PICTURE_STRUCTURE_BOTTOM_FIELD
        );
        (count != UNREAD).then_some((count, is_field))
    }
}

impl Drop for HeaderParser {
    fn drop(&mut self) {
        // SAFETY: made by `av_parser_init`, and closed only here.
        unsafe { sys::av_parser_close(self.parser) }
    }
}

/// Converts pictures of one size and format into a frame of its own.
pub(crate) struct Scaler {
    context: *mut sys::SwsContext,
    input: (Pixel, u32, u32),
    output: frame::Video,
}

impl Scaler {
    /// A scaler for pictures like `input`. RGB becomes YUV by the BT.709 matrix.
    pub(crate) fn new(
        input: &frame::Video,
        output: frame::Video,
        full_range: (bool, bool),
        options: &[(&CStr, i64)],
    ) -> Result<Self, av::Error> {
        let pixel = |frame: &frame::Video| sys::AVPixelFormat::from(frame.format()) as i64;
        let (from_range, to_range) = (c_int::from(full_range.0), c_int::from(full_range.1));
        let geometry = [
            (c"srcw", input.width().into()),
            (c"srch", input.height().into()),
            (c"src_format", pixel(input)),
            (c"src_range", from_range.into()),
            (c"dstw", output.width().into()),
            (c"dsth", output.height().into()),
            (c"dst_format", pixel(&output)),
            (c"dst_range", to_range.into()),
        ];
        // SAFETY: the context is ours until `drop`, and starts with its option class. Names are
        // C strings, and the coefficients are a static table.
        unsafe {
            if output.is_empty() {
                return Err(av::Error::Other {
                    errno: av::error::ENOMEM,
                });
            }
            let context = allocated(sys::sws_alloc_context());
            let input = (input.format(), input.width(), input.height());
            let scaler = Self {
                context,
                input,
                output,
            };
            let flags = c"bicubic+accurate_rnd+full_chroma_inp+bitexact";
            check(sys::av_opt_set(
                context.cast(),
                c"sws_flags".as_ptr(),
                flags.as_ptr(),
                0,
            ))?;
            for (name, value) in geometry.iter().chain(options) {
                check(sys::av_opt_set_int(
                    context.cast(),
                    name.as_ptr(),
                    *value,
                    0,
                ))?;
            }
            check(sys::sws_init_context(
                context,
                ptr::null_mut(),
                ptr::null_mut(),
            ))?;
            // Before FFmpeg 6 this reports failure for YUV to YUV, though it takes effect.
            let (bt709, unity) = (sys::sws_getCoefficients(sys::SWS_CS_ITU709), 1 << 16);
            sys::sws_setColorspaceDetails(
                context, bt709, from_range, bt709, to_range, 0, unity, unity,
            );
            Ok(scaler)
        }
    }

    pub(crate) fn output(&self) -> &frame::Video {
        &self.output
    }

    pub(crate) fn run(&mut self, input: &frame::Video) -> Result<&frame::Video, av::Error> {
        if (input.format(), input.width(), input.height()) != self.input {
            return Err(av::Error::InputChanged);
        }
        // SAFETY: both frames have the sizes and formats that the context was made for.
        check(unsafe {
            let (from, to) = (&*input.as_ptr(), &*self.output.as_mut_ptr());
            let (planes, strides) = (from.data.as_ptr().cast(), from.linesize.as_ptr());
            let (out, out_strides) = (to.data.as_ptr(), to.linesize.as_ptr());
            sys::sws_scale(
                self.context,
                planes,
                strides,
                0,
                from.height,
                out,
                out_strides,
            )
        })?;
        Ok(&self.output)
    }
}

impl Drop for Scaler {
    fn drop(&mut self) {
        // SAFETY: made by `sws_alloc_context`, and freed only here.
        unsafe { sys::sws_freeContext(self.context) }
    }
}

/// Converts any audio to planar floats of one layout and rate.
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

    /// FFmpeg's default channel mask for this many channels, or 0 if it has none.
    pub(crate) fn default_mask(channels: c_int) -> u64 {
        // SAFETY: all zeroes is an empty layout, and a default one owns no memory.
        unsafe {
            let mut layout = mem::zeroed();
            sys::av_channel_layout_default(&mut layout, channels);
            sys::av_channel_layout_subset(&layout, u64::MAX)
        }
    }

    /// Appends the converted `input` to `planes`, or with `None` what is still held back.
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
            match from.as_mut().map(|frame| &mut frame.ch_layout) {
                Some(layout) if layout.order == sys::AVChannelOrder::AV_CHANNEL_ORDER_UNSPEC => {
                    sys::av_channel_layout_default(layout, layout.nb_channels);
                }
                None if sys::swr_is_initialized(self.context) == 0 => return Ok(()),
                _ => {}
            }
            let to = output.as_mut_ptr();
            if sys::swr_convert_frame(self.context, to, from) < 0 {
                // The source changed its layout or rate: a closed context adopts the new one.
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
        let frame = &mut *allocated(audio.as_mut_ptr());
        frame.format = sys::AVSampleFormat::AV_SAMPLE_FMT_FLTP as c_int;
        frame.sample_rate = rate;
        sys::av_channel_layout_from_mask(&mut frame.ch_layout, mask);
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
        mixed = (0..count)
            .flat_map(|at| planes.iter().map(move |plane| plane[at]))
            .collect();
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
