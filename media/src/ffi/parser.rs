//! Reads H.264 and H.265 slice headers with FFmpeg's parsers.

use std::{ffi::c_int, ptr};

use ffmpeg_next::{self as av, ffi as sys};

use super::enums;

/// Reads H.264 or H.265 slice headers, without decoding.
pub(crate) struct HeaderParser {
    parser: *mut sys::AVCodecParserContext,
    context: av::codec::Context,
}

impl HeaderParser {
    pub(crate) fn new(context: av::codec::Context) -> Option<Self> {
        // SAFETY: the parser is checked for null, and is ours until `drop`.
        let parser = unsafe {
            let id = enums::get(&raw const (*context.as_ptr()).codec_id);
            let parser = ptr::NonNull::new(enums::av_parser_init(id))?.as_ptr();
            (*parser).flags |= sys::PARSER_FLAG_COMPLETE_FRAMES;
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
            (
                (*parser).output_picture_number,
                enums::get(&raw const (*parser).picture_structure),
            )
        };
        let is_field = structure == AV_PICTURE_STRUCTURE_TOP_FIELD as c_int
            || structure == AV_PICTURE_STRUCTURE_BOTTOM_FIELD as c_int;
        (count != UNREAD).then_some((count, is_field))
    }
}

impl Drop for HeaderParser {
    fn drop(&mut self) {
        // SAFETY: made by `av_parser_init`, and closed only here.
        unsafe { sys::av_parser_close(self.parser) }
    }
}
