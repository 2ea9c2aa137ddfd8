//! What each level of H.265, H.264 and AV1 allows.

use crate::syntax::level::Level;

/// One level and tier of a codec.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) level: Level,
    /// Luma samples in a picture.
    pub(super) area: f64,
    /// Luma samples a second.
    pub(super) sample_rate: f64,
    /// Bits a second.
    pub(super) bit_rate: f64,
    /// The size of the decoder's input buffer, in bits.
    pub(super) buffer: f64,
    /// The least ratio by which every picture is compressed.
    pub(super) min_ratio: f64,
}

/// The levels of a codec, and the rules that apply them to a stream.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standard {
    Hevc,
    /// With cpbBrVclFactor, which depends on the profile (table A-2).
    H264(f64),
    Av1,
}

/// H.265, tables A.8 and A.9: general_level_idc, MaxLumaPs, MaxLumaSr, and for each tier MaxBR and
/// MinCrBase. MaxCPB equals MaxBR, except at level 1.
const HEVC: [Row; 13] = [
    (30, 36_864, 552_960, [(128, 2), NO_TIER]),
    (60, 122_880, 3_686_400, [(1500, 2), NO_TIER]),
    (63, 245_760, 7_372_800, [(3000, 2), NO_TIER]),
    (90, 552_960, 16_588_800, [(6000, 2), NO_TIER]),
    (93, 983_040, 33_177_600, [(10_000, 2), NO_TIER]),
    (120, 2_228_224, 66_846_720, [(12_000, 4), (30_000, 4)]),
    (123, 2_228_224, 133_693_440, [(20_000, 4), (50_000, 4)]),
    (150, 8_912_896, 267_386_880, [(25_000, 6), (100_000, 4)]),
    (153, 8_912_896, 534_773_760, [(40_000, 8), (160_000, 4)]),
    (156, 8_912_896, 1_069_547_520, [(60_000, 8), (240_000, 4)]),
    (180, 35_651_584, 1_069_547_520, [(60_000, 8), (240_000, 4)]),
    (183, 35_651_584, 2_139_095_040, [(120_000, 8), (480_000, 4)]),
    (186, 35_651_584, 4_278_190_080, [(240_000, 6), (800_000, 4)]),
];
const HEVC_LEVEL_1_BUFFER: f64 = 350e3;

/// AV1, A.3: seq_level_idx, MaxPicSize, MaxDisplayRate, and for each tier the rate in kb/s and the
/// compression ratio. The buffer holds one second. Levels 5.3 and 6.3 raise none of these.
const AV1: [Row; 12] = [
    (0, 147_456, 4_423_680, [(1500, 2), NO_TIER]),
    (1, 278_784, 8_363_520, [(3000, 2), NO_TIER]),
    (4, 665_856, 19_975_680, [(6000, 2), NO_TIER]),
    (5, 1_065_024, 31_950_720, [(10_000, 2), NO_TIER]),
    (8, 2_359_296, 70_778_880, [(12_000, 4), (30_000, 4)]),
    (9, 2_359_296, 141_557_760, [(20_000, 4), (50_000, 4)]),
    (12, 8_912_896, 267_386_880, [(30_000, 6), (100_000, 4)]),
    (13, 8_912_896, 534_773_760, [(40_000, 8), (160_000, 4)]),
    (14, 8_912_896, 1_069_547_520, [(60_000, 8), (240_000, 4)]),
    (16, 35_651_584, 1_069_547_520, [(60_000, 8), (240_000, 4)]),
    (17, 35_651_584, 2_139_095_040, [(100_000, 8), (480_000, 4)]),
    (18, 35_651_584, 4_278_190_080, [(160_000, 8), (800_000, 4)]),
];

type Row = (u8, u32, u32, [(u32, u8); 2]);
const NO_TIER: (u32, u8) = (0, 0);

/// H.264, table A-1: level_idc, MaxFS, MaxMBPS, MaxBR, MaxCPB and MinCR. Level 1b has the code 9.
const H264: [(u8, u32, u32, u32, u32, u8); 20] = [
    (10, 99, 1485, 64, 175, 2),
    (9, 99, 1485, 128, 350, 2),
    (11, 396, 3000, 192, 500, 2),
    (12, 396, 6000, 384, 1000, 2),
    (13, 396, 11_880, 768, 2000, 2),
    (20, 396, 11_880, 2000, 2000, 2),
    (21, 792, 19_800, 4000, 4000, 2),
    (22, 1620, 20_250, 4000, 4000, 2),
    (30, 1620, 40_500, 10_000, 10_000, 2),
    (31, 3600, 108_000, 14_000, 14_000, 4),
    (32, 5120, 216_000, 20_000, 20_000, 4),
    (40, 8192, 245_760, 20_000, 25_000, 4),
    (41, 8192, 245_760, 50_000, 62_500, 2),
    (42, 8704, 522_240, 50_000, 62_500, 2),
    (50, 22_080, 589_824, 135_000, 135_000, 2),
    (51, 36_864, 983_040, 240_000, 240_000, 2),
    (52, 36_864, 2_073_600, 240_000, 240_000, 2),
    (60, 139_264, 4_177_920, 240_000, 240_000, 2),
    (61, 139_264, 8_355_840, 480_000, 480_000, 2),
    (62, 139_264, 16_711_680, 800_000, 800_000, 2),
];
const H264_LEVEL_1B: u8 = 9;
const H264_HIGH_PROFILE: u8 = 100;

impl Standard {
    pub(super) fn of(codec: &str, profile: u8) -> Self {
        match codec {
            "hevc" => Self::Hevc,
            "av1" => Self::Av1,
            _ if profile >= H264_HIGH_PROFILE => Self::H264(1250.0),
            _ => Self::H264(1000.0),
        }
    }

    /// Every level in rising order, each with its Main tier before its High tier.
    pub(super) fn levels(self) -> Vec<Limits> {
        let rows: &[Row] = match self {
            Self::Hevc => &HEVC,
            Self::Av1 => &AV1,
            Self::H264(factor) => {
                let limits = |(code, blocks, block_rate, rate, buffer, ratio)| Limits {
                    level: Level {
                        code,
                        high_tier: false,
                    },
                    area: 256.0 * f64::from(blocks),
                    sample_rate: 256.0 * f64::from(block_rate),
                    bit_rate: factor * f64::from(rate),
                    buffer: factor * f64::from(buffer),
                    min_ratio: f64::from(ratio),
                };
                return H264.map(limits).into();
            }
        };
        let mut levels = Vec::new();
        for &(code, area, sample_rate, tiers) in rows {
            let tiers = tiers.into_iter().zip([false, true]);
            for ((rate, ratio), high_tier) in tiers.filter(|(tier, _)| *tier != NO_TIER) {
                let bit_rate = 1e3 * f64::from(rate);
                levels.push(Limits {
                    level: Level { code, high_tier },
                    area: area.into(),
                    sample_rate: sample_rate.into(),
                    bit_rate,
                    buffer: bit_rate.max(HEVC_LEVEL_1_BUFFER),
                    min_ratio: ratio.into(),
                });
            }
        }
        levels
    }

    /// Whether a stream is raised to this level only if no usual one allows it. Few devices decode
    /// more than level 5.1, so beyond that the High tier of a lower level plays in more places.
    pub(super) fn is_unusual(self, level: Level) -> bool {
        match self {
            Self::Hevc => level.high_tier || level.code > 153,
            Self::Av1 => level.high_tier || level.code > 13,
            Self::H264(_) => level.code == H264_LEVEL_1B,
        }
    }

    /// The coded size is a multiple of this many samples each way.
    pub(super) fn block_size(self) -> u32 {
        match self {
            Self::Hevc => 8,
            Self::H264(_) => 16,
            Self::Av1 => 1,
        }
    }

    /// The size of an uncompressed picture for each of its luma samples, in bytes.
    pub(super) fn bytes_per_sample(self) -> f64 {
        if self == Self::Av1 { 1.875 } else { 1.5 }
    }

    /// The seconds that a decoder gets for the stream's first picture, where that is fixed: fR of
    /// H.265's A.4.2 and H.264's A.3.1.
    pub(super) fn first_interval(self) -> Option<f64> {
        match self {
            Self::Hevc => Some(1.0 / 300.0),
            Self::H264(_) => Some(1.0 / 172.0),
            Self::Av1 => None,
        }
    }

    /// Such as "level 4.1 (High tier)".
    pub(super) fn name(self, Level { code, high_tier }: Level) -> String {
        let (major, minor) = match self {
            Self::Hevc => (code / 30, code % 30 / 3),
            Self::H264(_) if code == H264_LEVEL_1B => return "level 1b".into(),
            Self::H264(_) => (code / 10, code % 10),
            Self::Av1 => (2 + code / 4, code % 4),
        };
        let tier = if high_tier { " (High tier)" } else { "" };
        format!("level {major}.{minor}{tier}")
    }
}
