//! The words of one subtitle and their style, in no format's syntax.

/// More than any real tag has bytes. It bounds the search for a tag's end.
const MAX_TAG: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Style {
    pub bold: bool,
    pub italic: bool,
    pub underline: bool,
    /// Red, green and blue, unless the player chooses.
    pub color: Option<[u8; 3]>,
}

impl Style {
    /// The switch that SubRip, WebVTT and ASS all call by this letter.
    pub(super) fn switch(&mut self, name: &str) -> Option<&mut bool> {
        match name {
            "b" => Some(&mut self.bold),
            "i" => Some(&mut self.italic),
            "u" => Some(&mut self.underline),
            _ => None,
        }
    }

    /// Puts the tags of SubRip and WebVTT around the text.
    pub(super) fn tagged(self, text: String) -> String {
        let switches = [(self.underline, 'u'), (self.italic, 'i'), (self.bold, 'b')];
        (switches.into_iter().filter(|(is_on, _)| *is_on))
            .fold(text, |text, (_, name)| format!("<{name}>{text}</{name}>"))
    }
}

/// Characters, each with its style.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Cue(pub Vec<(char, Style)>);

impl Cue {
    pub(super) fn plain(text: &str) -> Self {
        Self(text.chars().map(|c| (c, Style::default())).collect())
    }

    /// Moves the first character of `text` to the cue, and returns the others.
    pub(super) fn take_character<'a>(&mut self, text: &'a str, style: Style) -> &'a str {
        let mut characters = text.chars();
        self.0.extend(characters.next().map(|c| (c, style)));
        characters.as_str()
    }

    /// Removes control characters, and blank lines, which would end a cue in most formats.
    pub(super) fn tidied(self) -> Self {
        let mut tidy = Vec::new();
        for line in self.0.split(|(c, _)| matches!(c, '\n' | '\r' | '\0')) {
            let Some(&(_, style)) = line.iter().find(|(c, _)| !is_blank(*c)) else {
                continue;
            };
            if let Some(&(_, before)) = tidy.last() {
                let shared = if before == style {
                    style
                } else {
                    Style::default()
                };
                tidy.push(('\n', shared));
            }
            tidy.extend(line.iter().filter(|(c, _)| *c == '\t' || !c.is_control()));
        }
        Self(tidy)
    }

    /// The stretches of text that have one style.
    pub(super) fn runs(&self) -> impl Iterator<Item = (String, Style)> {
        let runs = self.0.chunk_by(|a, b| a.1 == b.1);
        runs.map(|run| (run.iter().map(|(c, _)| c).collect(), run[0].1))
    }
}

pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || c.is_control()
}

/// If the text opens with a short stretch of one line between `open` and `close`: what is between
/// them, and what follows.
pub(super) fn enclosed(text: &str, open: char, close: char) -> Option<(&str, &str)> {
    let rest = text.strip_prefix(open)?;
    let near = &rest[..rest.floor_char_boundary(MAX_TAG)];
    let (inside, after) = rest.split_at(near.find([open, close, '\n', '\r'])?);
    Some((inside, after.strip_prefix(close)?))
}
