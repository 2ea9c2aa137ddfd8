//! The H.265 tables that the kernels of all instruction sets use.

/// Luma interpolation taps by quarter-sample position (table 8-8).
pub const LUMA_TAPS: [[i8; 8]; 4] = [
    [0, 0, 0, 64, 0, 0, 0, 0],
    [-1, 4, -10, 58, 17, -5, 1, 0],
    [-1, 4, -11, 40, 40, -11, 4, -1],
    [0, 1, -5, 17, 58, -10, 4, -1],
];

/// Chroma interpolation taps by eighth-sample position (table 8-9).
pub const CHROMA_TAPS: [[i8; 4]; 8] = [
    [0, 64, 0, 0],
    [-2, 58, 10, -2],
    [-4, 54, 16, -2],
    [-6, 46, 28, -4],
    [-4, 36, 36, -4],
    [-4, 28, 46, -6],
    [-2, 16, 54, -4],
    [-2, 10, 58, -2],
];

/// Subtracted from the 14-bit intermediate samples of inter prediction, so that the filters'
/// overshoot fits in 16 bits.
pub const INTERMEDIATE_BIAS: i32 = 8192;

/// intraPredAngle by mode (table 8-4).
pub const INTRA_ANGLES: [i32; 35] = [
    0, 0, 32, 26, 21, 17, 13, 9, 5, 2, 0, -2, -5, -9, -13, -17, -21, -26, -32, -26, -21, -17, -13,
    -9, -5, -2, 0, 2, 5, 9, 13, 17, 21, 26, 32,
];

/// The magnitude of invAngle for modes 11 to 25 (table 8-5).
pub const INVERSE_ANGLES: [usize; 15] = [
    4096, 1638, 910, 630, 482, 390, 315, 256, 315, 390, 482, 630, 910, 1638, 4096,
];

/// The 4x4 DST matrix (8.6.4.2).
const DST: [[i16; 4]; 4] = [
    [29, 55, 74, 84],
    [74, 74, 0, -74],
    [84, -29, -74, 55],
    [55, -84, 74, -29],
];

/// The DCT matrices' entries for the angles `i * pi / 64` (8.6.4.2).
const COSINES: [i16; 33] = [
    64, 90, 90, 90, 89, 88, 87, 85, 83, 82, 80, 78, 75, 73, 70, 67, 64, 61, 57, 54, 50, 46, 43, 38,
    36, 31, 25, 22, 18, 13, 9, 4, 0,
];

/// The `N`-point DCT matrix, or the DST's if `sine`, indexed by frequency and then position.
pub const fn basis<const N: usize>(sine: bool) -> [[i16; N]; N] {
    let mut matrix = [[0; N]; N];
    let mut index = 0;
    while index < N * N {
        let (frequency, position) = (index / N, index % N);
        let angle = (2 * position + 1) * frequency * (32 / N) % 128;
        let angle = if angle > 64 { 128 - angle } else { angle };
        matrix[frequency][position] = if sine {
            DST[frequency][position]
        } else if angle > 32 {
            -COSINES[64 - angle]
        } else {
            COSINES[angle]
        };
        index += 1;
    }
    matrix
}

/// The order in which a block's groups, and each group's coefficients, are coded (6.5.3 to 6.5.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    Diagonal,
    Horizontal,
    Vertical,
}

/// A scan of a square of up to 8x8 elements. A *place* is an element's `y * 8 + x`, and a *step* is
/// its index in scan order.
pub struct ScanOrder {
    /// The place at each step.
    pub places: [u8; 64],
    /// The step at each place.
    pub steps: [u8; 64],
}

impl Scan {
    pub const ALL: [Self; 3] = [Self::Diagonal, Self::Horizontal, Self::Vertical];

    /// The scan of a square with `1 << log2` places to a side.
    #[inline(always)]
    pub const fn order(self, log2: usize) -> &'static ScanOrder {
        &ORDERS[self as usize][log2]
    }
}

static ORDERS: [[ScanOrder; 4]; 3] = [
    orders(Scan::Diagonal),
    orders(Scan::Horizontal),
    orders(Scan::Vertical),
];

const fn orders(scan: Scan) -> [ScanOrder; 4] {
    [
        order(scan, 1),
        order(scan, 2),
        order(scan, 4),
        order(scan, 8),
    ]
}

const fn order(scan: Scan, side: usize) -> ScanOrder {
    let mut order = ScanOrder {
        places: [0; 64],
        steps: [0; 64],
    };
    let (mut step, mut index) = (0, 0);
    while step < side * side {
        let (line, along) = (index / side, index % side);
        let (x, y) = match scan {
            Scan::Diagonal => (along, line.wrapping_sub(along)),
            Scan::Horizontal => (along, line),
            Scan::Vertical => (line, along),
        };
        if y < side {
            order.places[step] = (y * 8 + x) as u8;
            order.steps[y * 8 + x] = step as u8;
            step += 1;
        }
        index += 1;
    }
    order
}
