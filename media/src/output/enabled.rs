//! Keeps the subtitles of an MP4 off unless the source has them on.
//!
//! An MP4's default tracks are those that are enabled. FFmpeg enables the first subtitle track if
//! none is the default, and players then show it to everyone.

use std::{fs::File, os::unix::fs::FileExt, path::Path};

use ffmpeg_next::format::stream::Disposition;

use super::stream::MuxInput;
use crate::{
    Result,
    packets::Kind,
    syntax::elements::{ElementSyntax::Boxes, read},
};

/// The place of the track that FFmpeg enables unasked.
pub(super) fn enabled_unasked(inputs: &[MuxInput<'_>]) -> Option<usize> {
    let is_text = |input: &MuxInput<'_>| input.track.codec.kind == Kind::Subtitle;
    let is_default =
        |input: &MuxInput<'_>| input.track.disposition & Disposition::DEFAULT.bits() != 0;
    let has_default = inputs
        .iter()
        .any(|input| is_text(input) && is_default(input));
    inputs.iter().position(is_text).filter(|_| !has_default)
}

/// Clears the flag `track_enabled` of the track at `place`: ISO/IEC 14496-12, 8.3.2.
pub(super) fn disable_track(path: &Path, place: usize) -> Result<()> {
    let mut file = File::options().read(true).write(true).open(path)?;
    let whole = 0..file.metadata()?.len();
    let mut rest = (Boxes.find(&mut file, &whole, b"moov")?).map_or(0..0, |movie| movie.content);
    let mut track = 0..0;
    for _ in 0..=place {
        let found = Boxes.find(&mut file, &rest, b"trak")?;
        track = found.map_or(rest.end..rest.end, |found| found.content);
        rest.start = track.end;
    }
    if let Some(header) = Boxes.find(&mut file, &track, b"tkhd")?
        && let [_version, _, _, flags, ..] = read(&mut file, &header.content)?[..]
    {
        file.write_all_at(&[flags & !1], header.content.start + 3)?;
    }
    Ok(())
}
