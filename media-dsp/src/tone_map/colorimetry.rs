//! The matrices that lead from a picture's samples to BT.709's red, green and blue (ITU-T H.273).

use std::array;

use super::UnknownMatrix;
use crate::Color;

/// Row by row.
pub(super) type Matrix = [[f64; 3]; 3];

/// x and y of red, green, blue and white.
type Chromaticities = [(f64, f64); 4];

const D65: (f64, f64) = (0.3127, 0.3290);
const ILLUMINANT_C: (f64, f64) = (0.310, 0.316);
const BT709: Chromaticities = [(0.640, 0.330), (0.300, 0.600), (0.150, 0.060), D65];
const BT2020: Chromaticities = [(0.708, 0.292), (0.170, 0.797), (0.131, 0.046), D65];

/// From XYZ to the cone responses in which one white is adapted to another.
const BRADFORD: Matrix = [
    [0.8951, 0.2664, -0.1614],
    [-0.7502, 1.7135, 0.0367],
    [0.0389, -0.0685, 1.0296],
];

const MATRIX_YCGCO: u8 = 8;
const MATRIX_ICTCP: u8 = 14;
/// The matrices of ICtCp in BT.2100, in 4096ths.
const BT2020_TO_LMS: [[i32; 3]; 3] = [[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]];
const PQ_TO_ICTCP: [[i32; 3]; 3] = [[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]];
const HLG_TO_ICTCP: [[i32; 3]; 3] = [[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]];

/// From luma and chroma to the three signals that the transfer function applies to. Luma counts
/// once in each, so the first column is all ones.
pub(super) fn ycbcr_to_signals(color: Color) -> Result<Matrix, UnknownMatrix> {
    let of_weights = |red: f64, blue: f64| {
        let green = 1.0 - red - blue;
        [
            [red, green, blue],
            [-red, -green, 1.0 - blue].map(|part| part / (2.0 - 2.0 * blue)),
            [1.0 - red, -green, -blue].map(|part| part / (2.0 - 2.0 * red)),
        ]
    };
    Ok(inverse(match color.matrix {
        1 => of_weights(0.2126, 0.0722),
        4 => of_weights(0.30, 0.11),
        5 | 6 => of_weights(0.299, 0.114),
        7 => of_weights(0.212, 0.087),
        MATRIX_YCGCO => [[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0.0, -0.5]],
        // 10 and 13 are the forms of 9 and 12 with constant luminance, which BT.2100 does not have.
        9 | 10 => of_weights(0.2627, 0.0593),
        12 | 13 => {
            let [red, _, blue] = rgb_to_xyz(chromaticities(color.primaries))[1];
            of_weights(red, blue)
        }
        MATRIX_ICTCP if color.transfer == Color::HLG => of_4096ths(HLG_TO_ICTCP),
        MATRIX_ICTCP => of_4096ths(PQ_TO_ICTCP),
        code => return Err(UnknownMatrix(code)),
    }))
}

/// From the linear light of those three signals to that of BT.709. White stays white.
pub(super) fn light_to_bt709(color: Color) -> Matrix {
    // Scaled so that the white of the primaries excites each cone by 1.
    let to_cones = |primaries| {
        product(BRADFORD, rgb_to_xyz(primaries))
            .map(|row| row.map(|part| part / row.iter().sum::<f64>()))
    };
    let source = match color.matrix {
        MATRIX_ICTCP => product(to_cones(BT2020), inverse(of_4096ths(BT2020_TO_LMS))),
        _ => to_cones(chromaticities(color.primaries)),
    };
    product(inverse(to_cones(BT709)), source)
}

fn chromaticities(primaries: u8) -> Chromaticities {
    let p3 = |white| [(0.680, 0.320), (0.265, 0.690), (0.150, 0.060), white];
    match primaries {
        4 => [(0.67, 0.33), (0.21, 0.71), (0.14, 0.08), ILLUMINANT_C],
        5 => [(0.64, 0.33), (0.29, 0.60), (0.15, 0.06), D65],
        6 | 7 => [(0.630, 0.340), (0.310, 0.595), (0.155, 0.070), D65],
        8 => [(0.681, 0.319), (0.243, 0.692), (0.145, 0.049), ILLUMINANT_C],
        9 => BT2020,
        10 => [(1.0, 0.0), (0.0, 1.0), (0.0, 0.0), (1.0 / 3.0, 1.0 / 3.0)],
        11 => p3((0.314, 0.351)),
        12 => p3(D65),
        22 => [(0.630, 0.340), (0.295, 0.605), (0.155, 0.077), D65],
        _ => BT709,
    }
}

fn rgb_to_xyz(chromaticities: Chromaticities) -> Matrix {
    let [red, green, blue, white] = chromaticities.map(|(x, y)| [x, y, 1.0 - x - y]);
    let primaries: Matrix = array::from_fn(|row| [red[row], green[row], blue[row]]);
    let amounts = inverse(primaries).map(|row| dot(row, white) / white[1]);
    primaries.map(|row| array::from_fn(|column| row[column] * amounts[column]))
}

fn of_4096ths(matrix: [[i32; 3]; 3]) -> Matrix {
    matrix.map(|row| row.map(|part| f64::from(part) / 4096.0))
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn product(left: Matrix, right: Matrix) -> Matrix {
    left.map(|row| array::from_fn(|column| dot(row, right.map(|other| other[column]))))
}

fn inverse(matrix: Matrix) -> Matrix {
    let cofactor = |row: usize, column: usize| {
        let at = |down: usize, across: usize| matrix[(row + down) % 3][(column + across) % 3];
        at(1, 1) * at(2, 2) - at(1, 2) * at(2, 1)
    };
    let determinant = dot(matrix[0], array::from_fn(|column| cofactor(0, column)));
    array::from_fn(|row| array::from_fn(|column| cofactor(column, row) / determinant))
}
