//! Names a download after its source, in a `Content-Disposition` header (RFC 6266).

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// With its extension, and the " (1)" that a browser may add, a name must fit in 255 bytes.
const MAX_STEM_BYTES: usize = 240;
const MAX_EXTENSION: usize = 5;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// The name of a job's upload, or else the file name in its `source` URL, without folders and
/// extension. `None` if nothing is left.
pub fn stem(name: Option<&str>, source: &str) -> Option<String> {
    let path = match (name, source.split_once("://")) {
        (Some(name), _) => name.into(),
        (None, Some(("s3", key))) => key.into(),
        // The query and the user's part may hold secrets.
        (None, Some((_, rest))) => {
            let (_, path) = rest.split(['?', '#']).next()?.split_once('/')?;
            percent_decode_str(path).decode_utf8_lossy()
        }
        (None, None) => return None,
    };
    let file = path.rsplit(['/', '\\']).find(|part| !part.is_empty())?;
    let file: String = file.chars().filter(|&c| !is_control(c)).collect();
    let stem = match file.rsplit_once('.') {
        Some((stem, extension)) if is_extension(extension) => stem,
        _ => &file,
    };
    // A leading dot would hide the file.
    let stem = stem[..stem.floor_char_boundary(MAX_STEM_BYTES)].trim_matches(['.', ' ']);
    (!stem.is_empty()).then(|| stem.to_owned())
}

/// Includes the controls of text direction, with which a name can disguise its extension.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The end of `Part 1.5` or of `Mr. Smith` is none.
fn is_extension(text: &str) -> bool {
    text.len() <= MAX_EXTENSION
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && text.bytes().any(|byte| byte.is_ascii_alphabetic())
}

/// The header's value. `filename` has only what every client reads alike, and `filename*` the
/// exact name if that differs.
pub fn attachment(name: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " !#&'()+,-.@[]_~".contains(c);
    let plain = name.replace(|c| !is_plain(c), "_");
    let mut value = format!("attachment; filename=\"{plain}\"");
    if plain != name {
        value += &format!("; filename*=UTF-8''{}", utf8_percent_encode(name, ESCAPED));
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stem_is_the_name_without_folders_extension_and_controls() {
        for (name, expected) in [
            ("Holiday 2024.final.MOV", Some("Holiday 2024.final")),
            ("Part 1.5", Some("Part 1.5")),
            ("Mr. Smith", Some("Mr. Smith")),
            ("../../.profile.mkv", Some("profile")),
            (r"C:\films\映画.m2ts", Some("映画")),
            ("a\r\nb\u{202e}4pm.exe", Some("ab4pm")),
            (".mp4", None),
            ("..", None),
            ("", None),
        ] {
            assert_eq!(stem(Some(name), "id").as_deref(), expected, "{name}");
        }
        let long = format!("a{}", "映".repeat(254));
        assert_eq!(stem(Some(&long), "id").unwrap(), long[..238]);
    }

    #[test]
    fn url_gives_the_end_of_its_path_and_no_secret() {
        for (source, expected) in [
            ("https://host/a/my%20film.mov?key=a/b#c", Some("my film")),
            ("https://host/a%0D%0Ab/", Some("ab")),
            ("s3://bucket/in/100%25 #1.mxf", Some("100%25 #1")),
            ("https://me:secret@host?key=a/b", None),
            ("0198c5c1-7c3e-7000-8000-000000000000", None),
        ] {
            assert_eq!(stem(None, source).as_deref(), expected, "{source}");
        }
    }

    #[test]
    fn any_name_stays_inside_its_parameter() {
        assert_eq!(attachment("a b.mp4"), r#"attachment; filename="a b.mp4""#);
        assert_eq!(
            attachment(r#"ü"; x=%41.mp4"#),
            r#"attachment; filename="___ x__41.mp4"; filename*=UTF-8''%C3%BC%22%3B%20x%3D%2541.mp4"#
        );
    }
}
