//! Reads the tags of a file or a stream, such as its title and language.

use ffmpeg_next as av;
use isolang::Language;

use crate::packets::Tags;

/// The entries of an FFmpeg dictionary that `keep` accepts, with their keys in lower case.
pub(super) fn tags_of(metadata: &av::DictionaryRef<'_>, keep: impl Fn(&str) -> bool) -> Tags {
    // Containers hold any bytes, and ffmpeg-next does not check them.
    let text = |raw: &str| String::from_utf8_lossy(raw.as_bytes()).into_owned();
    let mut tags: Tags = metadata
        .iter()
        .map(|(key, value)| (text(key).to_lowercase(), text(value)))
        .filter(|(key, _)| keep(key))
        .collect();
    if let Some(language) = tags.get_mut("language")
        && let Some(code) = three_letters(language)
    {
        *language = code.into();
    }
    tags
}

/// MP4 and Matroska need ISO 639-2 codes, but people write `de` or `en-US`.
fn three_letters(language: &str) -> Option<&'static str> {
    let first = language.split(['-', '_']).next()?.to_lowercase();
    Language::from_639_1(&first).map(|language| language.to_639_3())
}
