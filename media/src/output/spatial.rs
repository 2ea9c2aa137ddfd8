//! The boxes that make an MP4 with two views a spatial video, laid out as in Apple's files.
//!
//! libavformat writes none of them before FFmpeg 7.1. Space for them is reserved by padding the
//! track's handler name, so that inserting them afterwards moves no sample and changes no offset.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
};

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result,
    syntax::{
        elements::{self, Element, ElementSyntax, boxed},
        nal,
    },
};

/// The path to the video's sample entry: each box, and the size of its own fields before its first
/// child box.
const TO_SAMPLE_ENTRY: [(&[u8; 4], u64); 7] = [
    (b"moov", 0),
    (b"trak", 0),
    (b"mdia", 0),
    (b"minf", 0),
    (b"stbl", 0),
    (b"stsd", 8),
    (b"hvc1", 78),
];
/// How many boxes at the start of that path also contain the handler box.
const AROUND_HANDLER: usize = 3;

/// How a stereo video was filmed, which a headset needs to show it at its true scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Camera {
    /// The distance between the two lenses.
    pub baseline_mm: f32,
    /// The horizontal angle that each sees, in degrees.
    pub field_of_view: f32,
}

/// What is added to the video's sample entry.
pub(crate) struct SpatialBoxes(Vec<u8>);

/// With version 0 and no flags.
fn full_box(name: &[u8; 4], content: &[u8]) -> Vec<u8> {
    boxed(name, &[&[0; 4], content])
}

impl SpatialBoxes {
    /// `parameter_sets` are those of both layers, in Annex B.
    pub(crate) fn new(parameter_sets: &[u8], camera: Camera) -> Self {
        const BOTH_EYES: u8 = 3;
        const LEFT_EYE: u8 = 1;
        const COMPLETE: u8 = 0x80;
        let sets: Vec<_> = nal::hevc_units(parameter_sets, true).collect();
        let arrays: Vec<_> = sets.chunk_by(|a, b| a[0] >> 1 == b[0] >> 1).collect();
        // ISO/IEC 14496-15, 9.5.3: one nested temporal layer, and lengths of four bytes.
        let mut record = vec![1, 0xf0, 0, 0xfc, 0xcf, arrays.len() as u8];
        for array in arrays {
            record.extend([COMPLETE | array[0][0] >> 1, 0, array.len() as u8]);
            for set in array {
                record.extend((set.len() as u16).to_be_bytes());
                record.extend(*set);
            }
        }
        let thousandths = |value: f32| ((f64::from(value) * 1e3).round() as u32).to_be_bytes();
        let eyes = boxed(
            b"eyes",
            &[
                &full_box(b"stri", &[BOTH_EYES]),
                &full_box(b"hero", &[LEFT_EYE]),
                &boxed(
                    b"cams",
                    &[&full_box(b"blin", &thousandths(camera.baseline_mm))],
                ),
                // The views are shown as they are, with no shift between them.
                &boxed(b"cmfy", &[&full_box(b"dadj", &[0; 4])]),
            ],
        );
        let projection = boxed(b"proj", &[&full_box(b"prji", b"rect")]);
        let boxes = [
            boxed(b"lhvC", &[&record]),
            boxed(b"vexu", &[&eyes, &projection]),
            boxed(b"hfov", &[&thousandths(camera.field_of_view)]),
        ];
        Self(boxes.concat())
    }

    fn padding(&self) -> String {
        " ".repeat(self.0.len())
    }

    /// The name that the video's handler must have for [`insert`](Self::insert).
    pub(crate) fn handler_name(&self) -> String {
        format!("VideoHandler{}", self.padding())
    }

    /// Puts the boxes after `hvcC` in a finished file, and takes the padding out.
    pub(crate) fn insert(&self, path: &Path) -> Result<()> {
        let mut file = File::options().read(true).write(true).open(path)?;
        let nesting = boxes_to_sample_entry(&mut file)?;
        let handler = find(&mut file, &nesting[AROUND_HANDLER - 1].content, b"hdlr")?;
        let base = find(&mut file, &nesting[nesting.len() - 1].content, b"hvcC")?;
        let padding = self.padding() + "\0";
        let name_end = handler.content.end;
        if name_end > base.start
            || !elements::read(&mut file, &handler.content)?.ends_with(padding.as_bytes())
        {
            return Err(Error::Unsupported(
                "this FFmpeg left no room for the stereo boxes".into(),
            ));
        }

        let length = self.0.len() as u64;
        let moved = elements::read(&mut file, &(name_end - 1..base.content.end))?;
        file.write_all_at(&[&moved[..], &self.0].concat(), name_end - 1 - length)?;
        let set_size = |start, size: u64| file.write_all_at(&(size as u32).to_be_bytes(), start);
        set_size(handler.start, name_end - handler.start - length)?;
        for grown in &nesting[AROUND_HANDLER..] {
            set_size(
                grown.start - length,
                grown.content.end - grown.start + length,
            )?;
        }
        Ok(())
    }
}

/// The parameter sets of both layers in Annex B, as a player finds them in a stereo MP4.
pub(crate) fn parameter_sets(file: &mut (impl Read + Seek)) -> Result<Vec<u8>> {
    let nesting = boxes_to_sample_entry(file)?;
    let mut sets = Vec::new();
    for (name, fields) in [(b"hvcC", 22), (b"lhvC", 5)] {
        let record = find(file, &nesting[nesting.len() - 1].content, name)?;
        let record = elements::read(file, &record.content)?;
        let arrays = record.get(fields..).and_then(units_of_arrays);
        sets.extend(nal::annex_b(arrays.ok_or_else(|| missing(name))?));
    }
    Ok(sets)
}

/// The NAL units at the end of a decoder configuration record.
fn units_of_arrays(mut bytes: &[u8]) -> Option<Vec<&[u8]>> {
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        Some(u16::from_be_bytes(bytes.split_off(..2)?.try_into().ok()?).into())
    }
    let mut units = Vec::new();
    for _ in 0..*bytes.split_off_first()? {
        let _kind = bytes.split_off_first()?;
        for _ in 0..number(&mut bytes)? {
            let length = number(&mut bytes)?;
            units.push(bytes.split_off(..length)?);
        }
    }
    Some(units)
}

fn missing(name: &[u8; 4]) -> Error {
    Error::Unsupported(format!("the MP4 has no intact {} box", name.escape_ascii()))
}

fn boxes_to_sample_entry(file: &mut (impl Read + Seek)) -> Result<Vec<Element>> {
    let (mut nesting, mut within) = (Vec::new(), 0..file.seek(SeekFrom::End(0))?);
    for (name, fields) in TO_SAMPLE_ENTRY {
        let mut found = find(file, &within, name)?;
        found.content.start += fields;
        within = found.content.clone();
        nesting.push(found);
    }
    Ok(nesting)
}

fn find(file: &mut (impl Read + Seek), within: &Range<u64>, name: &[u8; 4]) -> Result<Element> {
    ElementSyntax::Boxes
        .find(file, within, name)?
        .ok_or_else(|| missing(name))
}
