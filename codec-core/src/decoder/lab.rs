//! Experiments on the motion of a stream, for tests and for `examples/motion-lab.rs`.
//!
//! Parsing and motion derivation never depend on samples, so every picture here is predicted from
//! one blank frame.

use std::{collections::BTreeMap, ops::AddAssign};

use super::{
    Result,
    headers::{Event, Headers, SliceHeader},
    nal::NalSplitter,
    picture::{PictureDecoder, ReferenceData},
    unsupported_if,
};
use crate::{
    Cpu,
    config::MAX_AREA,
    dsp::Dsp,
    motion::{
        Motion, MotionField, Mv, Poc, PredictionBlock, Predictor, StoredBlock, StoredMotion,
        tally::counted,
    },
    picture::{Frame, Square},
    reconstruct::inter::References,
    syntax::{CELL, mode_map::ModeMap},
};

/// A fraction, kept as two counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    /// The numerator.
    pub part: u64,
    /// The denominator.
    pub whole: u64,
}

impl AddAssign for Share {
    fn add_assign(&mut self, other: Self) {
        self.part += other.part;
        self.whole += other.whole;
    }
}

impl Share {
    fn of_one(part: u64) -> Self {
        Self { part, whole: 1 }
    }

    /// The part over the whole.
    pub fn ratio(self) -> f64 {
        self.part as f64 / self.whole as f64
    }

    /// Whether the part is the whole.
    pub fn is_all(self) -> bool {
        self.part == self.whole
    }
}

/// What survives when the co-located motion that pictures depend on is lost or corrupted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// Pictures that still parse.
    pub parsed: Share,
    /// Inter blocks of 8x8 whose motion is still correct. All blocks of a picture that does not
    /// parse count as wrong.
    pub right: Share,
}

/// The result of parsing a picture, without its samples.
struct Parsed {
    field: MotionField,
    modes: ModeMap,
    stored: StoredMotion,
}

struct Picture {
    header: Box<SliceHeader>,
    unit: Vec<u8>,
    intact: Parsed,
}

/// The base view of an 8-bit stream, up to its second keyframe.
pub struct Study {
    pictures: Vec<Picture>,
}

impl Study {
    /// Parses a stream, which must be intact.
    pub fn new(stream: &[u8]) -> Result<Self> {
        let (mut splitter, mut headers) = (NalSplitter::default(), Headers::new(MAX_AREA as usize));
        headers.base_view_only = true;
        splitter.extend(stream);
        splitter.finish();
        let mut study = Self {
            pictures: Vec::new(),
        };
        while let Some(unit) = splitter.next_unit()? {
            if let Event::Slice(header) = headers.read(&unit)? {
                if header.starts_sequence && !study.pictures.is_empty() {
                    break;
                }
                unsupported_if(
                    header.sps.format.bit_depth != 8,
                    "more than 8 bits in an experiment",
                )?;
                let intact = parse(&header, &unit.payload, study.collocated(&header))?;
                let unit = unit.payload;
                study.pictures.push(Picture {
                    header,
                    unit,
                    intact,
                });
            }
        }
        Ok(study)
    }

    fn collocated(&self, header: &SliceHeader) -> Option<&StoredMotion> {
        let poc = header.slice.collocated_poc()?;
        let found = self
            .pictures
            .iter()
            .find(|other| other.header.slice.poc == poc);
        found.map(|picture| &picture.intact.stored)
    }

    /// The bytes of motion that are kept for each reference picture.
    pub fn stored_bytes(&self) -> usize {
        let bytes = |picture: &Picture| size_of_val(picture.intact.stored.cells());
        self.pictures.first().map_or(0, bytes)
    }

    /// The number of pruning comparisons, over the number of merge lists, with one list for each
    /// inter CU.
    pub fn comparisons(&self) -> Share {
        let mut share = Share::default();
        for Picture { header, intact, .. } in &self.pictures {
            let predictor = Predictor {
                slice: &header.slice,
                field: &intact.field,
                collocated: self.collocated(header),
                base: None,
                merge_level: header.pps.merge_level,
                method: header.scheme.method(),
            };
            for (x, y) in inter_blocks(&intact.field) {
                let node = Square::new(x, y, intact.modes.at(x, y).log2.into());
                if (x | y).is_multiple_of(node.side()) {
                    let (_, count) =
                        counted(|| predictor.merge_list(&PredictionBlock::whole(node)));
                    share += Share::of_one(count);
                }
            }
        }
        share
    }

    /// Drops each inter-coded reference picture in turn, and decodes all pictures after it. The
    /// dropped picture gives no temporal candidates, nor does any picture that then fails to parse.
    pub fn lose_each_reference(&self) -> Outcome {
        let mut outcome = Outcome::default();
        for (index, lost) in self.pictures.iter().enumerate().skip(1) {
            if !lost.header.slice.is_reference {
                continue;
            }
            let mut changed = BTreeMap::<Poc, _>::from([(lost.header.slice.poc, None)]);
            for picture in &self.pictures[index + 1..] {
                let slice = &picture.header.slice;
                match slice.collocated_poc().and_then(|poc| changed.get(&poc)) {
                    None => picture.judge(Some(&picture.intact), &mut outcome),
                    Some(stored) => {
                        let parsed =
                            parse(&picture.header, &picture.unit, Option::as_ref(stored)).ok();
                        picture.judge(parsed.as_ref(), &mut outcome);
                        changed.insert(slice.poc, parsed.map(|parsed| parsed.stored));
                    }
                }
            }
        }
        outcome
    }

    /// Decodes each picture with its co-located picture's motion replaced by random motion. Returns
    /// the outcome for non-reference pictures, then for reference pictures.
    pub fn scramble_collocated(&self, seed: u64) -> [Outcome; 2] {
        let (mut rng, mut outcomes) = (fastrand::Rng::with_seed(seed), [Outcome::default(); 2]);
        for picture in &self.pictures {
            let header = &picture.header;
            let scrambled = StoredMotion::from_fn(header.sps.format.coded, 2, |_, _| StoredBlock {
                vectors: [(); 2].map(|()| Mv::new(rng.i16(-99..99), rng.i16(-99..99))),
                poc_distances: [(); 2].map(|()| rng.i16(-2..3)),
            });
            let collocated = header.slice.collocated.map(|_| &scrambled);
            let parsed = parse(header, &picture.unit, collocated).ok();
            picture.judge(
                parsed.as_ref(),
                &mut outcomes[usize::from(header.slice.is_reference)],
            );
        }
        outcomes
    }
}

impl Picture {
    fn judge(&self, parsed: Option<&Parsed>, outcome: &mut Outcome) {
        outcome.parsed += Share::of_one(parsed.is_some().into());
        for (x, y) in inter_blocks(&self.intact.field) {
            let found = parsed.map_or(Motion::NONE, |parsed| parsed.field.at(x, y));
            outcome.right += Share::of_one((found == self.intact.field.at(x, y)).into());
        }
    }
}

/// The corners of the 8x8 blocks that have motion.
fn inter_blocks(field: &MotionField) -> impl Iterator<Item = (usize, usize)> {
    let cells = field.coded().in_blocks(CELL).positions();
    cells
        .map(|(x, y)| (x * CELL, y * CELL))
        .filter(|&(x, y)| field.at(x, y).is_inter())
}

fn parse(header: &SliceHeader, unit: &[u8], collocated: Option<&StoredMotion>) -> Result<Parsed> {
    let blank = || Frame::<u8>::new(header.sps.format.coded, Frame::<u8>::REFERENCE_MARGIN);
    let (reference, mut frame, slice) = (blank(), blank(), &header.slice);
    let references = References {
        lists: (slice.lists.each_ref()).map(|list| vec![&reference; list.len()]),
        weights: None,
    };
    let dsp = Dsp::new(Cpu::detect());
    let refs = ReferenceData {
        references: &references,
        collocated,
        base: None,
    };
    let mut picture = PictureDecoder::new(dsp, header, unit, refs, &mut frame);
    picture.reconstruct()?;
    Ok(Parsed {
        stored: StoredMotion::new(&picture.motion, slice, header.scheme.method()),
        field: picture.motion,
        modes: picture.modes,
    })
}
