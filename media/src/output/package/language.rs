//! Language codes as manifests write them, and the names of languages.

use isolang::Language;

/// Converts an ISO 639-2 code to the shortest BCP 47 tag. `None` for "und" and for anything that is
/// not a code.
pub(super) fn to_bcp47(language: &str) -> Option<String> {
    /// The bibliographic codes (ISO 639-2/B), which Matroska uses, where they differ from ISO
    /// 639-3.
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

/// The English name of the language with a tag that [`to_bcp47`] gave.
pub(super) fn name_of(tag: &str) -> Option<&'static str> {
    let language = Language::from_639_1(tag).or_else(|| Language::from_639_3(tag))?;
    let name = language.to_name();
    // ISO 639 says "Modern Greek", where a menu says "Greek".
    Some(name.strip_prefix("Modern ").unwrap_or(name))
}
