//! Derives the output's colour description from that of the source.

use ffmpeg_next as av;

use crate::{
    ffi::{self, PixelFormat},
    packets::Color,
};

const MATRIX_RGB: u8 = 0;
/// The codes of BT.601 for 625 lines (PAL) and for 525 (NTSC). Their primaries differ, and their
/// matrices are equal. Only the second is also the code of its transfer characteristics.
const BT601_625: u8 = 5;
const BT601_525: u8 = 6;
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
            Color::BT709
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

/// The description with what players assume for each code that it leaves unspecified. They go by the
/// other codes and by the size of the stored pictures, before any crop or rotation.
pub(super) fn assumed(color: Color, (width, height): (u32, u32)) -> Color {
    let or = |code, guess| match code {
        Color::UNSPECIFIED => guess,
        code => code,
    };
    let is_hd = width >= 1280 || height > 576;
    let sd_system = match height {
        _ if is_hd => None,
        576 | 288 => Some(BT601_625),
        486 | 480 | 240 => Some(BT601_525),
        _ => None,
    };
    let primaries = match color.matrix {
        // BT.2020's two matrices, and ICtCp.
        9 | 10 | 14 => Color::BT2020,
        _ if color.is_hdr() => Color::BT2020,
        Color::BT709 => Color::BT709,
        // A small video that is of no television system was made for a computer's screen.
        _ => sd_system.unwrap_or(Color::BT709),
    };
    let primaries = or(color.primaries, primaries);
    let matrix = match primaries {
        Color::BT2020 => Color::BT2020,
        _ if is_hd => Color::BT709,
        _ => sd_system.unwrap_or(BT601_525),
    };
    let matrix = or(color.matrix, matrix);
    let transfer = match matrix {
        BT601_625 | BT601_525 => BT601_525,
        _ => Color::BT709,
    };
    Color {
        primaries,
        transfer: or(color.transfer, transfer),
        matrix,
        ..color
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unspecified_codes_follow_the_size_and_the_other_codes() {
        // Primaries, transfer and matrix.
        for (size, stated, wanted) in [
            ((1920, 1080), [2, 2, 2], [1, 1, 1]),
            ((1280, 536), [2, 2, 2], [1, 1, 1]),
            ((960, 720), [2, 2, 2], [1, 1, 1]),
            ((720, 1280), [2, 2, 2], [1, 1, 1]),
            ((720, 576), [2, 2, 2], [5, 6, 5]),
            ((720, 480), [2, 2, 2], [6, 6, 6]),
            ((640, 360), [2, 2, 2], [1, 6, 6]),
            ((720, 480), [2, 2, 1], [1, 1, 1]),
            ((1920, 1080), [2, 2, 5], [1, 6, 5]),
            ((1920, 1080), [12, 13, 2], [12, 13, 1]),
            ((1920, 1080), [9, 2, 2], [9, 1, 9]),
            ((1920, 1080), [2, 2, 9], [9, 1, 9]),
            ((640, 360), [2, 16, 2], [9, 16, 9]),
            ((720, 576), [1, 13, 6], [1, 13, 6]),
        ] {
            let color = |[primaries, transfer, matrix]: [u8; 3]| Color {
                primaries,
                transfer,
                matrix,
                ..Color::default()
            };
            let got = assumed(color(stated), size);
            assert_eq!(got, color(wanted), "{size:?} {stated:?}");
        }
    }
}
