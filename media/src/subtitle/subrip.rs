//! Reads and writes the text of SubRip. It has no way to escape a character, so only the tags that
//! players know are markup.

use super::{
    ass::Styles,
    cue::{Cue, Style, enclosed},
};

/// It has no width, and keeps a player from taking what follows a bracket for a tag.
const WORD_JOINER: char = '\u{2060}';

pub(super) fn read(mut rest: &str) -> Cue {
    let (mut cue, mut style, mut outer_colors) = (Cue::default(), Style::default(), Vec::new());
    while !rest.is_empty() {
        if let Some((tag, after)) = enclosed(rest, '<', '>')
            && apply(tag, &mut cue, &mut style, &mut outer_colors)
        {
            rest = after;
        } else if let Some((block, after)) = enclosed(rest, '{', '}')
            && matches!(
                block.as_bytes(),
                [b'\\', ..] | [b'y' | b'Y' | b'c' | b'C', b':', ..]
            )
        {
            // Many files have tags of ASS or MicroDVD left in them, and line breaks too.
            Styles::default().apply(block, Style::default(), &mut style);
            rest = after;
        } else if let Some(after) = rest.strip_prefix("\\N") {
            cue.0.push(('\n', style));
            rest = after;
        } else {
            rest = cue.take_character(rest, style);
        }
    }
    cue
}

/// Returns whether `tag` is one.
fn apply(
    tag: &str,
    cue: &mut Cue,
    style: &mut Style,
    outer_colors: &mut Vec<Option<[u8; 3]>>,
) -> bool {
    let tag = tag.trim_end().to_ascii_lowercase();
    let opens = !tag.starts_with('/');
    let bare = tag.trim_matches('/');
    let (name, attributes) = bare.split_once(' ').unwrap_or((bare, ""));
    if !attributes.is_empty() && !attributes.contains('=') {
        return false;
    }
    match (name, style.switch(name)) {
        (_, Some(switch)) => *switch = opens,
        ("em", _) => style.italic = opens,
        ("strong", _) => style.bold = opens,
        ("br", _) => cue.0.push(('\n', *style)),
        ("font", _) if opens => {
            outer_colors.push(style.color);
            style.color = color(attributes).or(style.color);
        }
        ("font", _) => style.color = outer_colors.pop().flatten(),
        ("s" | "span", _) => {}
        _ => return false,
    }
    true
}

/// The colour among the attributes of a `font` tag. The names are the colours of teletext, which
/// tell speakers apart.
fn color(attributes: &str) -> Option<[u8; 3]> {
    let (_, value) = attributes.split_once("color")?;
    let mut words = value.split(|c: char| !c.is_ascii_alphanumeric());
    let rgb = match words.find(|word| !word.is_empty())? {
        "red" => 0xff0000,
        "green" => 0x008000,
        "lime" => 0x00ff00,
        "blue" => 0x0000ff,
        "yellow" => 0xffff00,
        "cyan" => 0x00ffff,
        "magenta" => 0xff00ff,
        "white" => 0xffffff,
        digits => u32::from_str_radix(digits.get(..6)?, 16).ok()?,
    };
    let [_, red, green, blue] = rgb.to_be_bytes();
    Some([red, green, blue])
}

pub(super) fn write(cue: &Cue) -> String {
    let run = |(text, style): (String, Style)| {
        let text = style.tagged(without_tags(&text));
        match style.color {
            Some([r, g, b]) => format!("<font color=\"#{r:02x}{g:02x}{b:02x}\">{text}</font>"),
            None => text,
        }
    };
    cue.runs().map(run).collect()
}

/// Players hide whatever looks like a tag, known or not.
fn without_tags(text: &str) -> String {
    let mut safe = String::new();
    for (at, character) in text.char_indices() {
        let tag = enclosed(&text[at..], '<', '>');
        safe.push(character);
        if tag.is_some_and(|(tag, _)| !tag.starts_with(' ')) || text[at..].starts_with("{\\") {
            safe.push(WORD_JOINER);
        }
    }
    safe
}
