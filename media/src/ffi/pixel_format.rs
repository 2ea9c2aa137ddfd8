//! Pixel formats, and what FFmpeg knows about each.

use std::ffi::c_int;

use ffmpeg_next::{
    ffi::{self as sys, AVPixelFormat::*},
    frame::Video,
};

use super::{enums, static_text};

/// An `AVPixelFormat` as an integer, so that it can be one that the bindings do not list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PixelFormat(pub(super) c_int);

/// What the descriptor of a pixel format says about its samples.
#[derive(Clone, Copy, Default)]
pub(crate) struct PixelTraits {
    pub(crate) depth: c_int,
    pub(crate) rgb: bool,
    pub(crate) grey: bool,
    pub(crate) alpha: bool,
    /// Whether chroma is subsampled across, and down.
    pub(crate) subsampled: (bool, bool),
    /// 1 or 2, if each sample is a number of that many bytes in this machine's order.
    pub(crate) sample_bytes: Option<usize>,
}

impl PixelFormat {
    pub(crate) const YUV420P: Self = Self(AV_PIX_FMT_YUV420P as c_int);
    pub(crate) const YUV420P10BE: Self = Self(AV_PIX_FMT_YUV420P10BE as c_int);
    pub(crate) const YUV420P10LE: Self = Self(AV_PIX_FMT_YUV420P10LE as c_int);
    pub(crate) const YUVJ411P: Self = Self(AV_PIX_FMT_YUVJ411P as c_int);
    pub(crate) const YUVJ420P: Self = Self(AV_PIX_FMT_YUVJ420P as c_int);
    pub(crate) const YUVJ422P: Self = Self(AV_PIX_FMT_YUVJ422P as c_int);
    pub(crate) const YUVJ440P: Self = Self(AV_PIX_FMT_YUVJ440P as c_int);
    pub(crate) const YUVJ444P: Self = Self(AV_PIX_FMT_YUVJ444P as c_int);
    pub(crate) const PAL8: Self = Self(AV_PIX_FMT_PAL8 as c_int);
    pub(crate) const RGB8: Self = Self(AV_PIX_FMT_RGB8 as c_int);
    pub(crate) const BGR8: Self = Self(AV_PIX_FMT_BGR8 as c_int);
    pub(crate) const RGB4_BYTE: Self = Self(AV_PIX_FMT_RGB4_BYTE as c_int);
    pub(crate) const BGR4_BYTE: Self = Self(AV_PIX_FMT_BGR4_BYTE as c_int);
    pub(crate) const RGB24: Self = Self(AV_PIX_FMT_RGB24 as c_int);

    pub(crate) fn of(video: &Video) -> Self {
        // SAFETY: the wrapper owns the frame.
        Self(unsafe { (*video.as_ptr()).format })
    }

    /// FFmpeg's name for it, such as `yuv420p`.
    pub(crate) fn name(self) -> Option<&'static str> {
        // SAFETY: FFmpeg returns null or a static C string.
        unsafe { static_text(enums::av_get_pix_fmt_name(self.0)) }
    }

    pub(super) fn descriptor(self) -> Option<&'static sys::AVPixFmtDescriptor> {
        // SAFETY: FFmpeg returns null or a static descriptor.
        unsafe { enums::av_pix_fmt_desc_get(self.0).as_ref() }
    }

    pub(crate) fn traits(self) -> PixelTraits {
        let Some(pixel) = self.descriptor() else {
            return PixelTraits::default();
        };
        let has = |flag| pixel.flags & flag as u64 != 0;
        let palette = has(sys::AV_PIX_FMT_FLAG_PAL);
        let is_plain = !palette
            && !has(sys::AV_PIX_FMT_FLAG_FLOAT | sys::AV_PIX_FMT_FLAG_BAYER)
            && has(sys::AV_PIX_FMT_FLAG_BE) == cfg!(target_endian = "big");
        PixelTraits {
            sample_bytes: match pixel.comp[0] {
                first if !is_plain || first.shift != 0 => None,
                first if first.depth == 8 => Some(1),
                first => (9..=16).contains(&first.depth).then_some(2),
            },
            depth: pixel.comp[0].depth,
            rgb: palette || has(sys::AV_PIX_FMT_FLAG_RGB),
            grey: !palette && pixel.nb_components <= 2,
            alpha: !palette && has(sys::AV_PIX_FMT_FLAG_ALPHA),
            subsampled: (pixel.log2_chroma_w > 0, pixel.log2_chroma_h > 0),
        }
    }
}
