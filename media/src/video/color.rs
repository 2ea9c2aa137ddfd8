//! Derives the output's colour description from that of the source.

use ffmpeg_next as av;

use crate::{
    ffi::{self, PixelFormat},
    packets::Color,
};

const MATRIX_RGB: u8 = 0;
const MATRIX_BT709: u8 = 1;
pub(crate) const CHROMA_LEFT: u8 = 0;
pub(crate) const CHROMA_CENTRE: u8 = 1;

/// Whether a picture's samples use the full range. If the range is unspecified, grey counts as full
/// and YUV as limited.
pub(crate) fn is_full_range(video: &av::frame::Video) -> bool {
    let pixel = PixelFormat::of(video).traits();
    pixel.rgb
        || matches!(
            PixelFormat::of(video),
            PixelFormat::YUVJ411P
                | PixelFormat::YUVJ420P
                | PixelFormat::YUVJ422P
                | PixelFormat::YUVJ440P
                | PixelFormat::YUVJ444P
        )
        || ffi::color_of(video).full_range.unwrap_or(pixel.grey)
}

/// The colour description after conversion to 4:2:0. What the bitstream states overrides what the
/// container states.
pub(super) fn output_color(video: &av::frame::Video, container: Color) -> Color {
    let pixel = PixelFormat::of(video).traits();
    let own = ffi::color_of(video);
    let first_known = |codes: [u8; 2]| {
        // Only the matrix can be 0. That means RGB, which the converted samples are not.
        let known = |code: &u8| !matches!(*code, MATRIX_RGB | Color::UNSPECIFIED);
        codes.into_iter().find(known).unwrap_or(Color::UNSPECIFIED)
    };
    let siting = own.chroma_location.or(container.chroma_location);
    Color {
        primaries: first_known([own.primaries, container.primaries]),
        transfer: first_known([own.transfer, container.transfer]),
        matrix: if pixel.rgb {
            MATRIX_BT709
        } else {
            first_known([own.matrix, container.matrix])
        },
        full_range: Some(!pixel.rgb && is_full_range(video)),
        // Vertical subsampling centres chroma between two rows. Horizontally, chroma that is
        // already subsampled keeps its location, and the scaler puts any other on the left.
        chroma_location: match pixel.subsampled {
            (true, true) => siting,
            (true, false) => siting.map(|at| at % 2),
            (false, _) => Some(CHROMA_LEFT),
        },
    }
}
