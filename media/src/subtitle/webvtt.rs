//! Reads and writes the text of a WebVTT cue. Many files leave `<` and `&` unescaped, so they are
//! text wherever they do not open a tag or a character reference.

use super::cue::{Cue, Style, enclosed, is_blank};

/// If the text opens with a tag: its name, with the slash of an end tag, and what follows it.
fn tag(text: &str) -> Option<(&str, &str)> {
    let (inside, after) = enclosed(text, '<', '>')?;
    let name = inside.split(['.', ' ', '\t']).next()?;
    let is_tag = match name.strip_prefix('/').unwrap_or(name) {
        "v" | "lang" => !inside.ends_with("--"),
        "b" | "i" | "u" | "c" | "ruby" | "rt" => !inside.contains(' ') && !inside.ends_with("--"),
        // The time at which the following words appear.
        _ => name.contains(':') && inside.chars().all(|c| matches!(c, '0'..='9' | ':' | '.')),
    };
    is_tag.then_some((name, after))
}

/// If the text opens with a character reference: its name, and what follows it.
fn reference(text: &str) -> Option<(&str, &str)> {
    enclosed(text, '&', ';').filter(|(name, _)| {
        let word = name.strip_prefix('#').unwrap_or(name);
        word.len() > 1 && word.chars().all(|c| c.is_ascii_alphanumeric())
    })
}

fn character(reference: &str) -> Option<char> {
    Some(match reference {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        "nbsp" => '\u{a0}',
        "lrm" => '\u{200e}',
        "rlm" => '\u{200f}',
        _ => {
            let number = reference.strip_prefix('#')?;
            let code = match number.strip_prefix(['x', 'X']) {
                Some(digits) => u32::from_str_radix(digits, 16),
                None => number.parse(),
            };
            char::from_u32(code.ok()?)?
        }
    })
}

pub(super) fn read(mut rest: &str) -> Cue {
    let (mut cue, mut style) = (Cue::default(), Style::default());
    while !rest.is_empty() {
        if let Some((name, after)) = tag(rest) {
            if let Some(switch) = style.switch(name.trim_start_matches('/')) {
                *switch = !name.starts_with('/');
            }
            rest = after;
        } else if let Some((name, after)) = reference(rest)
            && let Some(character) = character(name)
        {
            cue.0.push((character, style));
            rest = after;
        } else {
            rest = cue.take_character(rest, style);
        }
    }
    cue
}

/// Escaping `>` also keeps an arrow from starting another cue.
fn escaped(text: &str) -> String {
    quick_xml::escape::partial_escape(text).into_owned()
}

/// WebVTT has colours only by way of a style sheet, so they are left out.
pub(super) fn write(cue: &Cue) -> String {
    (cue.runs())
        .map(|(text, style)| style.tagged(escaped(&text)))
        .collect()
}

/// The text of a cue with all its markup, but with everything else escaped, and without the blank
/// lines that would end it.
pub(crate) fn valid_webvtt(text: &str) -> String {
    let lines = text.split(['\r', '\n', '\0']);
    let lines: Vec<_> = lines.filter(|line| !line.chars().all(is_blank)).collect();
    let (text, mut valid) = (lines.join("\n"), String::new());
    let mut rest = text.as_str();
    while !rest.is_empty() {
        let markup = tag(rest).or_else(|| reference(rest));
        let length = markup.map_or(rest.ceil_char_boundary(1), |(_, after)| {
            rest.len() - after.len()
        });
        let (piece, after) = rest.split_at(length);
        match markup {
            Some(_) => valid += piece,
            None => valid += &escaped(piece),
        }
        rest = after;
    }
    valid
}
