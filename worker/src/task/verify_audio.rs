//! Decodes the audio of the stitched output, and compares it with what the audio tasks made.

use media::audio::ExpectedAudio;
use protocol::task::VerifyAudioSpec;

use super::{Context, Result, TaskError, details::unpack, object_reader::RangesReader};

pub(super) fn run(spec: &VerifyAudioSpec, context: &Context) -> Result<()> {
    let stored = RangesReader::new(context.open(&spec.file)?, &spec.parts);
    let found = match media::measure_audio(stored, &|| context.keep_alive()) {
        Err(error @ media::Error::Io(_)) => return Err(error.into()),
        // Whatever FFmpeg cannot read here is a fault of the output, not of the source.
        found => found.map_err(|error| TaskError::Mismatch(error.to_string()))?,
    };
    if found.len() != spec.tracks.len() {
        return Err(TaskError::Mismatch(format!(
            "it has {} audio tracks, not {}",
            found.len(),
            spec.tracks.len()
        )));
    }
    for (expected, found) in spec.tracks.iter().zip(&found) {
        if let Some(fault) = unpack::<ExpectedAudio>(expected)?.fault_of(found) {
            return Err(TaskError::Mismatch(fault));
        }
    }
    Ok(())
}
