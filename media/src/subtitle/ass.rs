//! Reads the words of an ASS event, without its drawings, comments and override tags.

use std::collections::BTreeMap;

use super::cue::{Cue, Style};

/// The fields before the text of an event, as FFmpeg and Matroska store it.
const EVENT_FIELDS: usize = 8;
const STYLE_FIELD: usize = 2;
/// The lightest font weight that counts as bold.
const BOLD_WEIGHT: i32 = 600;

/// The named styles of a script.
#[derive(Default)]
pub(super) struct Styles(BTreeMap<String, Style>);

impl Styles {
    pub(super) fn of_header(header: &str) -> Self {
        let (mut styles, mut columns) = (BTreeMap::new(), Vec::new());
        for (key, fields) in header.lines().filter_map(|line| line.split_once(':')) {
            let fields: Vec<_> = fields.split(',').map(str::trim).collect();
            let field = |name: &str| {
                let is_named = |column: &&str| column.eq_ignore_ascii_case(name);
                fields.get(columns.iter().position(is_named)?).copied()
            };
            let is_on = |name| field(name).is_some_and(|value| !matches!(value, "0" | ""));
            match (key.trim(), field("Name")) {
                ("Format", _) => columns = fields,
                ("Style", Some(name)) => {
                    let style = Style {
                        bold: is_on("Bold"),
                        italic: is_on("Italic"),
                        underline: is_on("Underline"),
                        color: None,
                    };
                    styles.insert(name.trim_start_matches('*').to_owned(), style);
                }
                _ => {}
            }
        }
        Self(styles)
    }

    fn named(&self, name: &str) -> Option<Style> {
        self.0.get(name.trim().trim_start_matches('*')).copied()
    }

    /// `None` if the event lacks a field.
    pub(super) fn read(&self, event: &str) -> Option<Cue> {
        let fields: Vec<_> = event.splitn(EVENT_FIELDS + 1, ',').collect();
        let mut rest = *fields.get(EVENT_FIELDS)?;
        let base = self.named(fields[STYLE_FIELD]).unwrap_or_default();
        let (mut cue, mut style, mut is_drawing) = (Cue::default(), base, false);
        // A brace that is never closed is text.
        let after_last_block = rest.rsplit('}').next().map_or(0, str::len);
        while !rest.is_empty() {
            let block = rest
                .strip_prefix('{')
                .filter(|_| rest.len() > after_last_block);
            if let Some((block, after)) = block.and_then(|block| block.split_once('}')) {
                is_drawing = self.apply(block, base, &mut style).unwrap_or(is_drawing);
                rest = after;
            } else if is_drawing {
                rest = &rest[rest.ceil_char_boundary(1)..];
            } else if let Some(character) = escaped(rest) {
                cue.0.push((character, style));
                rest = &rest[2..];
            } else {
                rest = cue.take_character(rest, style);
            }
        }
        Some(cue)
    }

    /// Applies a block of override tags to `style`. Returns whether what follows is a drawing, if
    /// the block tells.
    pub(super) fn apply(&self, block: &str, mut base: Style, style: &mut Style) -> Option<bool> {
        let mut is_drawing = None;
        for tag in block.split('\\').skip(1).map(str::trim) {
            let argument = tag.trim_start_matches(|c: char| c.is_ascii_alphabetic());
            let name = &tag[..tag.len() - argument.len()];
            let number = argument.trim().parse::<i32>().ok();
            if let Some(other) = tag.strip_prefix('r') {
                *style = self.named(other).unwrap_or(base);
            } else if name == "p" {
                is_drawing = Some(number.is_some_and(|scale| scale > 0));
            } else if let Some((switch, usual)) = style.switch(name).zip(base.switch(name)) {
                *switch = number.map_or(*usual, |number| number == 1 || number >= BOLD_WEIGHT);
            }
        }
        is_drawing
    }
}

/// The character that the text's first two stand for.
fn escaped(text: &str) -> Option<char> {
    match text.get(..2)? {
        "\\N" => Some('\n'),
        "\\n" => Some(' '),
        "\\h" => Some('\u{a0}'),
        "\\{" => Some('{'),
        "\\}" => Some('}'),
        _ => None,
    }
}
