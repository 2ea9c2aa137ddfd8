//! Scales pictures and converts their pixel format, with libswscale.

use std::{
    ffi::{CStr, c_int},
    ptr,
};

use ffmpeg_next::{self as av, ffi as sys, frame};

use super::{PixelFormat, allocated, check, new_frame};

/// Converts pictures of one size and format into a frame of its own.
pub(crate) struct Scaler {
    context: *mut sys::SwsContext,
    input: (PixelFormat, u32, u32),
    output: frame::Video,
}

impl Scaler {
    /// A scaler from pictures like `input` to the given format and size. `full_range` is for the
    /// input and the output. RGB becomes YUV by the BT.709 matrix.
    pub(crate) fn new(
        input: &frame::Video,
        (format, size): (PixelFormat, (u32, u32)),
        full_range: (bool, bool),
        options: &[(&CStr, i64)],
    ) -> Result<Self, av::Error> {
        let output = new_frame(format, size)?;
        let pixel = |frame: &frame::Video| i64::from(PixelFormat::of(frame).0);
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
            let context = allocated(sys::sws_alloc_context());
            let input = (PixelFormat::of(input), input.width(), input.height());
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
        if (PixelFormat::of(input), input.width(), input.height()) != self.input {
            return Err(av::Error::InputChanged);
        }
        // SAFETY: both frames have the sizes and formats that the context was made for.
        check(unsafe {
            let (from, to) = (input.as_ptr(), self.output.as_mut_ptr());
            let (planes, strides) = (
                (&raw const (*from).data).cast(),
                (&raw const (*from).linesize).cast(),
            );
            let (out, out_strides) = (
                (&raw const (*to).data).cast(),
                (&raw const (*to).linesize).cast(),
            );
            sys::sws_scale(
                self.context,
                planes,
                strides,
                0,
                (*from).height,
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
