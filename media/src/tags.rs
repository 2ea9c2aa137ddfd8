//! Titles, languages and other tags: reading them, and fitting them to a container.

use std::collections::BTreeMap;

use ffmpeg_next as av;
use isolang::Language;

use crate::Warning;

/// Metadata such as `title` and `language`. Ordered, so that it is written alike every time.
pub type Tags = BTreeMap<String, String>;

/// The tags of a file that FFmpeg has a place for in MP4.
const IN_MP4: &str = "album album_artist artist comment compilation composer copyright creation_time \
    date description disc episode_id episode_sort gapless_playback genre grouping hd_video keywords \
    location lyrics media_type network season_number show synopsis timecode title track";
const APPLE_LOCATION: &str = "com.apple.quicktime.location.iso6709";

/// The entries of an FFmpeg dictionary that `keep` accepts, with their keys in lower case.
pub(crate) fn tags_of(metadata: &av::DictionaryRef<'_>, keep: impl Fn(&str) -> bool) -> Tags {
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

/// Both containers want ISO 639-2, and people write `de` or `en-US`.
fn three_letters(language: &str) -> Option<&'static str> {
    let first = language.split(['-', '_']).next()?.to_lowercase();
    Language::from_639_1(&first).map(|language| language.to_639_3())
}

/// Renames what MP4 knows by another name, and warns of what it has no place for.
pub(crate) fn fit_to_mp4(tags: &mut Tags) -> Option<Warning> {
    if let Some(place) = tags.remove(APPLE_LOCATION) {
        tags.entry("location".into()).or_insert(place);
    }
    // FFmpeg repeats a tag with its language behind it, as in `location-eng`.
    let is_kept = |key: &str| {
        IN_MP4
            .split(' ')
            .any(|known| key.split('-').next() == Some(known))
    };
    let mut lost = tags.keys().filter(|key| !is_kept(key));
    let named: Vec<_> = lost.by_ref().take(8).map(String::as_str).collect();
    let more = lost.next().map_or("", |_| " and more");
    let message = format!(
        "MP4 has no place for these tags: {}{more}",
        named.join(", ")
    );
    (!named.is_empty()).then(|| Warning::new("tags_dropped", message))
}

/// A language of ISO 639-2 as the web writes it, unless it is unknown or is no such code.
pub(crate) fn for_the_web(language: &str) -> Option<String> {
    /// The codes that libraries and Matroska use, where they differ.
    const BIBLIOGRAPHIC: &str = "alb:sq arm:hy baq:eu bur:my chi:zh cze:cs dut:nl fre:fr geo:ka ger:de \
        gre:el ice:is mac:mk mao:mi may:ms per:fa rum:ro slo:sk tib:bo wel:cy";
    let code = language.to_lowercase();
    let library = BIBLIOGRAPHIC
        .split(' ')
        .find_map(|pair| pair.strip_prefix(&code)?.strip_prefix(':'));
    let short = library.or_else(|| Language::from_639_3(&code)?.to_639_1());
    let is_code =
        code.len() == 3 && code != "und" && code.bytes().all(|byte| byte.is_ascii_lowercase());
    is_code.then(|| short.unwrap_or(&code).to_owned())
}
