//! Chooses the lowest level that allows a picture size and frame rate (A.4).

use crate::picture::Size;

/// general_level_idc, MaxLumaPs and MaxLumaSr (tables A.8 and A.9).
const LEVELS: [(u8, u64, u64); 13] = [
    (30, 36_864, 552_960),
    (60, 122_880, 3_686_400),
    (63, 245_760, 7_372_800),
    (90, 552_960, 16_588_800),
    (93, 983_040, 33_177_600),
    (120, 2_228_224, 66_846_720),
    (123, 2_228_224, 133_693_440),
    (150, 8_912_896, 267_386_880),
    (153, 8_912_896, 534_773_760),
    (156, 8_912_896, 1_069_547_520),
    (180, 35_651_584, 1_069_547_520),
    (183, 35_651_584, 2_139_095_040),
    (186, 35_651_584, 4_278_190_080),
];

/// general_level_idc. A rate beyond the highest level gets that level, since no higher one can be
/// signalled.
pub fn level_for(coded: Size, frame_rate: f64) -> u8 {
    let (area, side) = (coded.area() as u64, coded.w.max(coded.h) as u64);
    let holds = |&&(_, max_area, max_rate): &&(u8, u64, u64)| {
        area <= max_area
            && side * side <= 8 * max_area
            && area as f64 * frame_rate <= max_rate as f64
    };
    LEVELS.iter().find(holds).map_or(186, |level| level.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn level_follows_area_rate_and_longest_side() {
        for (w, h, rate, level) in [
            (16, 16, 30.0, 30),
            (1280, 720, 30.0, 93),
            (1920, 1080, 30.0, 120),
            (1920, 1080, 60.0, 123),
            (3840, 2160, 60.0, 153),
            (8192, 16, 1.0, 150),
            (8192, 4320, 30.0, 180),
        ] {
            assert_eq!(level_for(Size::new(w, h), rate), level, "{w}x{h} at {rate}");
        }
    }
}
