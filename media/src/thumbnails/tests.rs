//! Thumbnails of made-up pictures, whose colour tells which one was taken.

use std::io::{Cursor, Read};

use codec_core::Picture;

use super::{piece::Piece, schedule::Schedule, *};
use crate::{AnyPicture, Depth, PictureFormat, packets::Color};

const SIDE: usize = 16;

/// A picture's time in seconds, and its luma.
type Shown = (f64, Vec<u8>);

fn flat(luma: u8) -> Vec<u8> {
    vec![luma; SIDE * SIDE]
}

/// A ramp from black that reaches `gain` of the way to white.
fn ramp(gain: f64) -> Vec<u8> {
    let luma = |at: usize| 16.0 + 219.0 * gain * at as f64 / (SIDE * SIDE) as f64;
    (0..SIDE * SIDE).map(|at| luma(at) as u8).collect()
}

fn at_10_a_second(pictures: impl IntoIterator<Item = Vec<u8>>) -> Vec<Shown> {
    (0..).map(|at| f64::from(at) / 10.0).zip(pictures).collect()
}

fn pieces(pictures: &[Shown], per_chunk: usize, duration: f64) -> Vec<Vec<u8>> {
    let format = PictureFormat::plain((SIDE as u32, SIDE as u32), Depth::Eight, Color::default());
    let (mut pieces, chroma) = (Vec::new(), flat(128));
    for (number, chunk) in pictures.chunks(per_chunk).enumerate() {
        let start = if number == 0 { 0.0 } else { chunk[0].0 };
        let next = pictures.get((number + 1) * per_chunk);
        let end = next.map_or(duration, |next| next.0);
        let mut collector = Collector::new(&format, start..end, duration).unwrap();
        for (time, luma) in chunk {
            let (side, planes) = (SIDE as u32, [&luma[..], &chroma, &chroma]);
            let picture = Picture::new(side, side, planes, [SIDE; 3]).unwrap();
            collector.push(*time, AnyPicture::Eight(picture)).unwrap();
        }
        pieces.extend(collector.finish(end).unwrap());
    }
    pieces
}

fn files(pictures: &[Shown], per_chunk: usize, duration: f64) -> Vec<(String, Vec<u8>)> {
    let pieces = pieces(pictures, per_chunk, duration).into_iter();
    let mut readers = pieces.map(|piece| Ok(Box::new(Cursor::new(piece)) as Box<dyn Read>));
    assemble(&mut readers, duration).unwrap()
}

#[track_caller]
fn assert_poster(pictures: &[Shown], wanted: Vec<u8>) {
    let wanted = files(&[(0.0, wanted)], 1, 1.0).remove(0);
    for per_chunk in [7, 20, 1000] {
        let poster = files(pictures, per_chunk, pictures.len() as f64 / 10.0).remove(0);
        assert!(poster == wanted, "in chunks of {per_chunk}");
    }
}

#[test]
fn cues_tile_any_length_and_their_number_is_bounded() {
    for (seconds, tiles) in [
        (0.04, 1),
        (3.4, 3),
        (3.6, 4),
        (128.0, 128),
        (200.0, 100),
        (600.0, 120),
        (7200.0, 720),
        (48.0 * 3600.0, 1016),
    ] {
        let schedule = Schedule::new(seconds);
        assert_eq!(schedule.tiles(), tiles, "{seconds}");
        let end = (0..tiles).fold(0, |end, tile| {
            let cue = schedule.cue(tile);
            assert!(cue.start == end && cue.end > end, "{seconds}");
            cue.end
        });
        assert_eq!(end, (seconds * 1e3).round() as u64);
    }
}

#[test]
fn tile_shows_the_picture_that_is_on_screen_in_the_middle_of_its_cue() {
    // The video starts late, and stands still from 2.4 s to 6.6 s.
    let pictures = [(0.7, 16), (1.4, 60), (1.6, 99), (2.4, 126), (6.6, 235)];
    let pictures = pictures.map(|(time, luma)| (time, flat(luma)));
    for per_chunk in [1, 2, 5] {
        let pieces = pieces(&pictures, per_chunk, 8.0);
        let tiles = (pieces.iter()).flat_map(|piece| Piece::read(&mut &piece[..]).unwrap().tiles);
        let tiles: Vec<_> = tiles
            .map(|(until, tile)| (until, tile.pixels[0][0]))
            .collect();
        assert_eq!(tiles, [(1, 0), (2, 51), (7, 128), (8, 255)]);
    }
}

#[test]
fn sheets_hold_64_tiles_and_do_not_depend_on_the_chunks() {
    let pictures: Vec<_> = (0..66).map(|at| (f64::from(at), flat(at + 16))).collect();
    let made = files(&pictures, 100, 66.25);
    let names: Vec<_> = made.iter().map(|(name, _)| name.as_str()).collect();
    let sheets = ["thumbnails-1.jpg", "thumbnails-2.jpg"];
    assert_eq!(
        names,
        ["poster.jpg", sheets[0], sheets[1], "thumbnails.vtt"]
    );
    let text = str::from_utf8(&made[3].1).unwrap();
    assert!(text.starts_with("WEBVTT\n\n00:00:00.000 --> 00:00:01.000\n"));
    let last = "00:01:03.000 --> 00:01:04.000\nthumbnails-1.jpg#xywh=112,112,16,16\n\n\
        00:01:04.000 --> 00:01:05.000\nthumbnails-2.jpg#xywh=0,0,16,16\n\n\
        00:01:05.000 --> 00:01:06.250\nthumbnails-2.jpg#xywh=16,0,16,16\n";
    assert!(text.ends_with(last), "{text}");
    assert!(files(&pictures, 7, 66.25)[1..] == made[1..]);
}

#[test]
fn poster_is_no_black_flat_or_fading_picture() {
    let fade = || (1..10).map(|step| ramp(f64::from(step) / 10.0));
    let pictures = (vec![flat(16); 40].into_iter())
        .chain(fade())
        .chain(vec![ramp(1.0); 4])
        .chain(fade().rev())
        .chain(vec![flat(128); 20])
        .chain(vec![flat(235); 20]);
    assert_poster(&at_10_a_second(pictures), ramp(1.0));
}

#[test]
fn poster_is_typical_of_the_video() {
    let bright: Vec<u8> = ramp(0.6).iter().map(|luma| luma + 87).collect();
    let parts = [vec![ramp(0.5); 10], vec![bright; 5], vec![ramp(0.5); 45]];
    assert_poster(&at_10_a_second(parts.concat()), ramp(0.5));
}

#[test]
fn poster_of_flat_pictures_is_black_only_if_all_are() {
    let parts = [vec![flat(16); 33], vec![flat(90); 4], vec![flat(16); 20]];
    assert_poster(&at_10_a_second(parts.concat()), flat(90));
    assert_poster(&at_10_a_second(vec![flat(16); 10]), flat(16));
}
