//! Finds the standard channel layout that is nearest to a source's, and the speaker of that layout
//! on which each channel plays.
//!
//! A layout is a mask with one bit for each speaker, as in FFmpeg and WAVE. Its channels are in the
//! order of those bits.

use std::f32::consts::FRAC_1_SQRT_2 as MINUS_3_DB;

const LEFT: u64 = 1 << 0;
const RIGHT: u64 = 1 << 1;
const CENTRE: u64 = 1 << 2;
const LFE: u64 = 1 << 3;
const BACK_LEFT: u64 = 1 << 4;
const BACK_RIGHT: u64 = 1 << 5;
const BACK_CENTRE: u64 = 1 << 8;
const SIDE_LEFT: u64 = 1 << 9;
const SIDE_RIGHT: u64 = 1 << 10;
const BACKS: u64 = BACK_LEFT | BACK_RIGHT;
const SIDES: u64 = SIDE_LEFT | SIDE_RIGHT;

const MONO: u64 = CENTRE;
pub(super) const STEREO: u64 = LEFT | RIGHT;
const THREE: u64 = STEREO | CENTRE;
const QUAD: u64 = STEREO | BACKS;
const FOUR: u64 = THREE | BACK_CENTRE;
const FIVE: u64 = THREE | BACKS;
pub(super) const FIVE_ONE: u64 = FIVE | LFE;
const SIX_ONE: u64 = THREE | LFE | BACK_CENTRE | SIDES;
const SEVEN_ONE: u64 = FIVE_ONE | SIDES;

/// The channel configurations 1 to 7 of AAC. Any other layout needs a program config element (PCE),
/// which browsers refuse.
pub(super) const AAC_LAYOUTS: [u64; 7] = [MONO, STEREO, THREE, FOUR, FIVE, FIVE_ONE, SEVEN_ONE];
/// The layouts of Opus (RFC 7845, section 5.1.1.2).
pub(super) const OPUS_LAYOUTS: [u64; 8] = [
    MONO, STEREO, THREE, QUAD, FIVE, FIVE_ONE, SIX_ONE, SEVEN_ONE,
];
/// What one to eight channels are taken for if the source does not name their speakers.
const USUAL_LAYOUTS: [u64; 8] = [
    MONO, STEREO, THREE, FOUR, FIVE, FIVE_ONE, SIX_ONE, SEVEN_ONE,
];

/// The most channels that a mask, and libswresample, can hold.
pub(super) const MAX_CHANNELS: usize = 64;

/// The level of the LFE channel on each front speaker where there is no subwoofer. It keeps the
/// bass of a 2.1 source, and leaves dialogue on top in a film.
const LFE_GAIN: f32 = 0.5;

/// A source channel's share of an output channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Route {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) gain: f32,
}

/// The speaker of each channel of a source, among those that standard layouts have.
pub(super) struct Speakers(Vec<u64>);

impl Speakers {
    /// `mask` is 0 if the source does not name its speakers.
    pub(super) fn new(channels: usize, mask: u64) -> Self {
        if channels > 1 && mask.count_ones() as usize == channels {
            return Self(bits_of(mask).map(nearest_speaker).collect());
        }
        Self(match USUAL_LAYOUTS.get(channels.saturating_sub(1)) {
            Some(&usual) => bits_of(usual).collect(),
            // So many channels may be anything. None goes to the LFE, which keeps only the bass.
            None => bits_of(SEVEN_ONE)
                .map(|speaker| if speaker == LFE { CENTRE } else { speaker })
                .chain([LEFT, RIGHT].into_iter().cycle())
                .take(channels)
                .collect(),
        })
    }

    /// The smallest of `layouts` in which the fewest speakers have to share one, and then the fewest
    /// are played by a pair. The first two of `layouts` are mono and stereo.
    pub(super) fn nearest(&self, layouts: &[u64]) -> u64 {
        if let 1 | 2 = self.0.len() {
            return layouts[self.0.len() - 1];
        }
        // The front pair always counts, so that no surround channel moves there for being alone.
        let all = self.mask() | STEREO;
        let cost = |&layout: &u64| {
            let (mut taken, mut shared, mut spread) = (0, 0, 0);
            for speaker in bits_of(all) {
                let places = place(speaker, all, layout);
                let used = places.iter().fold(0, |used, (to, _)| used | to);
                shared += u32::from(taken & used != 0);
                spread += u32::from(places.len() > 1);
                taken |= used;
            }
            (shared, spread)
        };
        layouts.iter().copied().min_by_key(cost).unwrap_or(STEREO)
    }

    /// How to play every channel on `layout`.
    pub(super) fn routes(&self, layout: u64) -> Vec<Route> {
        let of_channel = |(from, &speaker): (usize, &u64)| {
            let route = move |(to, gain): (u64, f32)| Route {
                from,
                to: (layout & (to - 1)).count_ones() as usize,
                gain,
            };
            place(speaker, self.mask(), layout).into_iter().map(route)
        };
        self.0.iter().enumerate().flat_map(of_channel).collect()
    }

    fn mask(&self) -> u64 {
        self.0.iter().fold(0, |mask, speaker| mask | speaker)
    }
}

/// Whether two channels play on one speaker.
pub(super) fn merges(routes: &[Route]) -> bool {
    let mut all = routes.iter().enumerate();
    all.any(|(index, route)| routes[..index].iter().any(|other| other.to == route.to))
}

fn bits_of(mask: u64) -> impl Iterator<Item = u64> {
    (0..u64::BITS)
        .map(|bit| 1 << bit)
        .filter(move |bit| mask & bit != 0)
}

/// The speaker of a standard layout that stands in for any of FFmpeg's `AVChannel`.
fn nearest_speaker(speaker: u64) -> u64 {
    match speaker.trailing_zeros() {
        0..=5 | 8..=10 => speaker,
        // Left of centre, top front, downmix, wide, bottom front and binaural.
        6 | 12 | 29 | 31 | 39 | 61 => LEFT,
        7 | 14 | 30 | 32 | 40 | 62 => RIGHT,
        // Top back and top surround.
        15 | 43 => BACK_LEFT,
        16 => BACK_CENTRE,
        17 | 44 => BACK_RIGHT,
        // Surround direct, top side and side surround.
        33 | 36 | 41 => SIDE_LEFT,
        34 | 37 | 42 => SIDE_RIGHT,
        35 => LFE,
        _ => CENTRE,
    }
}

/// The speakers of `layout` that play `speaker`, with their gains. `source` holds all speakers of
/// the source. But for the LFE, the gains are those of ITU-R BS.775.
fn place(speaker: u64, source: u64, layout: u64) -> Vec<(u64, f32)> {
    let on = |speakers: u64, gain: f32| {
        let places = bits_of(speakers).flat_map(|other| place(other, 0, layout));
        places.map(|(to, own)| (to, own * gain)).collect()
    };
    let is_left = speaker & (BACK_LEFT | SIDE_LEFT) != 0;
    let [front, side, back] = match is_left {
        true => [LEFT, SIDE_LEFT, BACK_LEFT],
        false => [RIGHT, SIDE_RIGHT, BACK_RIGHT],
    };
    // A lone surround pair is called "back" by some formats and "side" by others. At the sides it
    // leaves the back pair to a back centre.
    let makes_way = source & (BACK_CENTRE | SIDES) == BACK_CENTRE && layout & SIDES != 0;
    match speaker {
        BACK_LEFT | BACK_RIGHT if makes_way => vec![(side, 1.0)],
        _ if layout & speaker != 0 => vec![(speaker, 1.0)],
        LEFT | RIGHT => vec![(CENTRE, MINUS_3_DB)],
        CENTRE => on(STEREO, MINUS_3_DB),
        LFE => on(STEREO, LFE_GAIN),
        BACK_CENTRE => on(BACKS, MINUS_3_DB),
        _ if layout & (side | back) != 0 => vec![(layout & (side | back), 1.0)],
        _ => on(front, MINUS_3_DB),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Left and right of centre.
    const INNER_PAIR: u64 = 0xc0;

    fn named(mask: u64) -> Speakers {
        Speakers::new(mask.count_ones() as usize, mask)
    }

    #[test]
    fn each_layout_gets_the_smallest_standard_one_that_keeps_its_channels_apart() {
        for (source, aac, opus) in [
            (LEFT, MONO, MONO),
            (3 << 29, STEREO, STEREO),
            (STEREO | LFE, FIVE_ONE, FIVE_ONE),
            (STEREO | BACK_CENTRE, FOUR, SIX_ONE),
            (THREE, THREE, THREE),
            (CENTRE | BACKS, FIVE, FIVE),
            (QUAD, FIVE, QUAD),
            (STEREO | SIDES, FIVE, QUAD),
            (FOUR, FOUR, SIX_ONE),
            (FOUR | LFE, FIVE_ONE, SIX_ONE),
            (THREE | SIDES, FIVE, FIVE),
            (THREE | LFE | SIDES, FIVE_ONE, FIVE_ONE),
            (FOUR | SIDES, SEVEN_ONE, SIX_ONE),
            (FIVE | BACK_CENTRE, SEVEN_ONE, SIX_ONE),
            (SIX_ONE, SEVEN_ONE, SIX_ONE),
            (FIVE | SIDES, SEVEN_ONE, SEVEN_ONE),
            (SEVEN_ONE, SEVEN_ONE, SEVEN_ONE),
        ] {
            let speakers = named(source);
            for (layouts, wanted) in [(&AAC_LAYOUTS[..], aac), (&OPUS_LAYOUTS[..], opus)] {
                assert_eq!(speakers.nearest(layouts), wanted, "{source:#x}");
                assert!(!merges(&speakers.routes(wanted)), "{source:#x}");
            }
        }
        let wide = named(FIVE_ONE | INNER_PAIR);
        assert_eq!(wide.nearest(&AAC_LAYOUTS), FIVE_ONE);
        assert!(merges(&wide.routes(FIVE_ONE)));
    }

    #[test]
    fn no_channel_of_any_source_is_lost_on_any_layout() {
        let unnamed = (1..=MAX_CHANNELS).map(|channels| Speakers::new(channels, 0));
        for speakers in (1..1 << 11).chain([u64::MAX]).map(named).chain(unnamed) {
            for layout in OPUS_LAYOUTS.into_iter().chain([FOUR]) {
                let routes = speakers.routes(layout);
                let is_heard = |channel| routes.iter().any(|route| route.from == channel);
                assert!((0..speakers.0.len()).all(is_heard));
                let outputs = layout.count_ones() as usize;
                assert!(routes.iter().all(|route| route.to < outputs));
            }
        }
    }
}
