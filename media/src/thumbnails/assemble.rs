//! Makes the poster, the sprite sheets and their WebVTT from the pieces of all chunks.

use std::io::{self, Read};

use media_dsp::{
    Image,
    poster::{self, Histogram},
};

use super::{piece::Piece, schedule::Schedule};
use crate::{Error, Result, video::jpeg};

/// A sheet has at most this many tiles each way, so that no side is over 2048 pixels.
const SHEET_TILES: usize = 8;
const SHEET_QUALITY: u8 = 80;

/// The names and bytes of the files for an output that lasts `duration` seconds, with the WebVTT
/// after its sheets. `pieces` come in the order of their chunks.
pub fn assemble(
    pieces: &mut dyn Iterator<Item = io::Result<Box<dyn Read>>>,
    duration: f64,
) -> Result<Vec<(String, Vec<u8>)>> {
    let mut sprites = Sprites::new(Schedule::new(duration));
    let (mut candidates, mut histogram, mut last) = (Vec::new(), Histogram::default(), None);
    for piece in pieces {
        let piece = Piece::read(&mut piece?)?;
        candidates.extend(piece.poster);
        histogram.add(&piece.histogram, 1.0);
        for (until, tile) in piece.tiles {
            sprites.fill(until, &tile)?;
            last = Some(tile);
        }
    }
    let (Some((_, poster)), Some(last)) = (poster::best(candidates, &histogram), last) else {
        let reason = "none of its pictures lasts long enough for a thumbnail";
        return Err(Error::Damaged(reason.into()));
    };
    // The pictures of a damaged source may end early.
    sprites.fill(usize::MAX, &last)?;
    let mut files = vec![("poster.jpg".to_owned(), poster)];
    files.extend(sprites.sheets);
    files.push(("thumbnails.vtt".into(), sprites.webvtt.into_bytes()));
    Ok(files)
}

struct Sprites {
    schedule: Schedule,
    /// How many tiles have been placed.
    placed: usize,
    /// The sheet that is being filled.
    sheet: Option<Image>,
    sheets: Vec<(String, Vec<u8>)>,
    webvtt: String,
}

impl Sprites {
    fn new(schedule: Schedule) -> Self {
        Self {
            schedule,
            placed: 0,
            sheet: None,
            sheets: Vec::new(),
            webvtt: "WEBVTT\n".into(),
        }
    }

    /// Puts `tile` in every free place before the one with the number `until`.
    fn fill(&mut self, until: usize, tile: &Image) -> Result<()> {
        while self.placed < until.min(self.schedule.tiles()) {
            self.place(tile)?;
        }
        Ok(())
    }

    fn place(&mut self, tile: &Image) -> Result<()> {
        const PER_SHEET: usize = SHEET_TILES * SHEET_TILES;
        let ([width, height], at) = (tile.size, self.placed % PER_SHEET);
        let count = (self.schedule.tiles() - (self.placed - at)).min(PER_SHEET);
        let size = [
            width * count.min(SHEET_TILES),
            height * count.div_ceil(SHEET_TILES),
        ];
        let sheet = self.sheet.get_or_insert_with(|| Image::black(size));
        if sheet.size != size || width == 0 {
            return Err(Error::Stored("its thumbnails differ in size".into()));
        }
        let (x, y) = (at % SHEET_TILES * width, at / SHEET_TILES * height);
        let lines = sheet.pixels.chunks_mut(size[0]).skip(y);
        for (line, row) in lines.zip(tile.pixels.chunks(width)) {
            line[x..x + width].copy_from_slice(row);
        }

        let name = format!("thumbnails-{}.jpg", self.sheets.len() + 1);
        let cue = self.schedule.cue(self.placed);
        let [start, end] = [cue.start, cue.end].map(timestamp);
        self.webvtt += &format!("\n{start} --> {end}\n{name}#xywh={x},{y},{width},{height}\n");
        self.placed += 1;
        if let Some(full) = self.sheet.take_if(|_| at + 1 == count) {
            self.sheets.push((name, jpeg(&full, SHEET_QUALITY)?));
        }
        Ok(())
    }
}

fn timestamp(milliseconds: u64) -> String {
    let (seconds, rest) = (milliseconds / 1000, milliseconds % 1000);
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    format!("{hours:02}:{minutes:02}:{:02}.{rest:03}", seconds % 60)
}
