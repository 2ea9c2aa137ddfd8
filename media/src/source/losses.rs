//! Warnings for what a source has and its output will lack.

use codec_core::Stereo;
use ffmpeg_next::packet::side_data::Type as AvSide;

use super::{demuxer::is_cover, input::Source, tags::tags_of, truncation};
use crate::{
    Warning,
    ffi::{self, MediaType},
    video::Decoder,
};

impl Source {
    /// A warning for every stream except the video and those that are `handled`. Call it after the
    /// last packet, since some containers add streams in mid-file.
    pub(crate) fn dropped_streams(&self, handled: impl Fn(usize) -> bool) -> Vec<Warning> {
        let has_chapters = self.input.nb_chapters() > 0;
        let dropped = self.input.streams().filter_map(|stream| {
            let (number, parameters) = (stream.index(), stream.parameters());
            let what = match MediaType::of(&stream) {
                _ if number == self.video_stream || handled(number) => return None,
                // MP4 keeps its chapter titles in a stream.
                MediaType::Other if has_chapters && ffi::codec_name(&parameters) == "bin_data" => {
                    return None;
                }
                MediaType::Video if is_cover(&stream) => "cover art",
                MediaType::Video => "a further video track",
                MediaType::Audio => "an audio track",
                MediaType::Subtitle => "a subtitle track",
                MediaType::Attachment => "an attached file",
                MediaType::Other => "a data track",
            };
            Some(Warning::new(
                "track_dropped",
                format!("stream {number}, {what}, is left out"),
            ))
        });
        dropped.collect()
    }

    /// Warnings for what the video loses, other than in conversion. Call it after the last packet.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(stream) = self.input.stream(self.video_stream) {
            let (stated, found) = (
                self.video.time_base.seconds(stream.duration()),
                self.video_end,
            );
            // Both packets and time must be missing: an edit list can explain fewer packets, and a
            // long last picture can explain an early last timestamp.
            if self.is_mp4
                && self.truncation.is_none()
                && self.video_packets < stream.frames()
                && truncation::falls_short(stated, found)
            {
                let message =
                    format!("the source's video claims {stated:.3} s, but ends at {found:.3} s");
                warnings.push(Warning::new("source_damaged", message));
            }
            // WebM stores alpha in side data, which FFmpeg's native decoders ignore.
            if tags_of(&stream.metadata(), |key| key == "alpha_mode")
                .values()
                .any(|mode| mode == "1")
            {
                warnings.push(Warning::new("alpha_dropped", "transparency is left out"));
            }
            for (kind, code, what) in [
                (
                    AvSide::DOVI_CONF,
                    "dolby_vision_dropped",
                    "Dolby Vision metadata",
                ),
                (
                    AvSide::DataSpherical,
                    "projection_dropped",
                    "the spherical projection",
                ),
                (
                    AvSide::Stereo3d,
                    "stereo_layout_dropped",
                    "the stereoscopic layout",
                ),
            ] {
                let Some(data) = ffi::stream_side_data(&stream, kind) else {
                    continue;
                };
                let message = match self.options.stereo.filter(|_| kind == AvSide::Stereo3d) {
                    Some(layout) if agrees(data, layout) => continue,
                    Some(layout) => format!(
                        "the source is marked with another layout or order of eyes, but is read as {layout}, left eye first"
                    ),
                    None => format!("{what} is left out"),
                };
                warnings.push(Warning::new(code, message));
            }
        }
        if self.has_upper_layer {
            let message =
                "the video has a second view or another layer, and only the base view is kept";
            warnings.push(Warning::new("layer_dropped", message));
        }
        if let Some(reset) = self
            .splicer
            .as_ref()
            .and_then(|splicer| splicer.first_reset)
        {
            let at = self.video.time_base.seconds(reset) - self.start();
            let message = format!(
                "the source's clock is reset, first at {at:.3} s; its parts are played one after the other"
            );
            warnings.push(Warning::new("clock_reset", message));
        }
        if let Some(reason) = &self.truncation {
            let message = format!(
                "{reason}; the output ends with it, at {:.3} s",
                self.elapsed()
            );
            warnings.push(Warning::new(
                "source_damaged",
                format!("the source is damaged: {message}"),
            ));
        } else if let Some((count, at)) = self.unreadable {
            let message =
                format!("{count} packets of the source are damaged, the first near {at:.3} s");
            warnings.push(Warning::new("source_damaged", message));
        }
        warnings
    }
}

/// Whether an `AVStereo3D` says 2D, or says `layout` with the left view first. It opens with two
/// integers: its type and its flags.
fn agrees(marking: &[u8], layout: Stereo) -> bool {
    let [kind, flags] = marking
        .get(..8)
        .map_or([0; 2], bytemuck::pod_read_unaligned::<[i32; 2]>);
    let wanted = if layout == Stereo::SideBySide { 1 } else { 2 };
    kind == 0 || (kind == wanted && flags & 1 == 0)
}

impl Decoder<Source> {
    /// Warnings for what was lost in reading and decoding. Call it after the last picture.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = self.packets().warnings();
        if self.errors() > 0 {
            let message = "some pictures are damaged, and are shown as a player would show them";
            warnings.push(Warning::new("source_damaged", message));
        }
        warnings.extend(self.packets().dropped_streams(|_| false));
        warnings
    }
}
