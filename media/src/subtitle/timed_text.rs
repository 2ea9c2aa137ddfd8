//! Reads and writes the samples of MP4's timed text (3GPP TS 26.245), which FFmpeg calls `mov_text`.

use super::cue::{Cue, Style};
use crate::syntax::{cmaf::find, elements::boxed};

/// The size of a style record (5.15). It opens with the positions of its first character and of the
/// one after its last.
const STYLE: usize = 12;
/// Where the default style is in a sample description.
const DEFAULT_STYLE: usize = 18;
const FONT: u8 = 1;
const FONT_SIZE: u8 = 16;
const WHITE: [u8; 3] = [0xff; 3];
const OPAQUE: u8 = 0xff;

/// The sample description (5.16) of converted subtitles: white on black, centred at the bottom.
pub(super) fn description() -> Vec<u8> {
    let (display_flags, centre_and_bottom, black) = ([0; 4], [1, 0xff], [0, 0, 0, OPAQUE]);
    let (text_box, fonts) = ([0; 8], boxed(b"ftab", &[&[0, 1, 0, FONT, 5], b"Arial"]));
    let style = record(0, 0, Style::default());
    [
        &display_flags[..],
        &centre_and_bottom,
        &black,
        &text_box,
        &style,
        &fonts,
    ]
    .concat()
}

pub(super) fn default_style(description: &[u8]) -> Style {
    let record = description.get(DEFAULT_STYLE..);
    let style = (record.and_then(<[u8]>::first_chunk)).map_or(Style::default(), style_of);
    // The colour of all text depends on a background that other formats lack.
    Style {
        color: None,
        ..style
    }
}

fn style_of(record: &[u8; STYLE]) -> Style {
    let [.., face, _size, red, green, blue, _alpha] = *record;
    Style {
        bold: face & 1 != 0,
        italic: face & 2 != 0,
        underline: face & 4 != 0,
        color: Some([red, green, blue]).filter(|&color| color != WHITE),
    }
}

fn record(start: u16, end: u16, style: Style) -> Vec<u8> {
    let face = u8::from(style.bold) | u8::from(style.italic) << 1 | u8::from(style.underline) << 2;
    [
        &start.to_be_bytes()[..],
        &end.to_be_bytes(),
        &[0, FONT, face, FONT_SIZE],
        &style.color.unwrap_or(WHITE),
        &[OPAQUE],
    ]
    .concat()
}

/// A sample's text and its style records.
pub(super) fn parts_of(sample: &[u8]) -> Option<(String, &[[u8; STYLE]])> {
    let (length, rest) = sample.split_first_chunk()?;
    let (text, boxes) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
    let text = match text {
        [0xfe, 0xff, units @ ..] => {
            let units = units.as_chunks().0.iter().copied().map(u16::from_be_bytes);
            char::decode_utf16(units).collect::<Result<_, _>>().ok()?
        }
        _ => str::from_utf8(text).ok()?.to_owned(),
    };
    let records = find(boxes, "styl").and_then(|styles| styles.get(2..));
    Some((text, records.unwrap_or_default().as_chunks().0))
}

/// `None` if the text is too long for a sample.
pub(super) fn sample(text: &str, records: &[u8]) -> Option<Vec<u8>> {
    let length = u16::try_from(text.len()).ok()?;
    let mut sample = [&length.to_be_bytes(), text.as_bytes()].concat();
    if !records.is_empty() {
        let count = u16::try_from(records.len() / STYLE).ok()?;
        sample.extend(boxed(b"styl", &[&count.to_be_bytes(), records]));
    }
    Some(sample)
}

/// `None` if the sample is malformed.
pub(super) fn read(sample: &[u8], default: Style) -> Option<Cue> {
    let (text, records) = parts_of(sample)?;
    let mut cue = Cue(text.chars().map(|c| (c, default)).collect());
    // Records are in order, and do not overlap.
    let mut done = 0;
    for record in records {
        let place = |at: usize| usize::from(u16::from_be_bytes([record[at], record[at + 1]]));
        let (start, end) = (place(0).max(done), place(2).min(cue.0.len()));
        for (_, style) in cue.0.get_mut(start..end).unwrap_or_default() {
            *style = style_of(record);
        }
        done = done.max(end);
    }
    Some(cue)
}

/// `None` if the cue is too long for a sample.
pub(super) fn write(cue: &Cue) -> Option<Vec<u8>> {
    let (mut text, mut records, mut start) = (String::new(), Vec::new(), 0);
    for (run, style) in cue.runs() {
        let end = u16::try_from(usize::from(start) + run.chars().count()).ok()?;
        if style != Style::default() {
            records.extend(record(start, end, style));
        }
        text += &run;
        start = end;
    }
    sample(&text, &records)
}
