//! Chooses each CTU's SAO parameters by RDO. The errors of the deblocked samples are tallied by
//! edge category and by band, which gives the change in distortion of any offsets without applying
//! them.

use std::array;

use crate::{
    Sample,
    dsp::SaoStats,
    encoder::{rate::RdParams, shared::PictureInputs},
    picture::{Frame, Size},
    reconstruct::sao::{ctb_area, edge_area},
    syntax::{
        CTB,
        bins::{BinCosts, Recorder, Token},
        contexts::Contexts,
        sao::{self, Offsets, SaoMerge, max_offset},
    },
};

/// Bands are tallied on one row in this many: they need no neighbours, and few samples suffice.
const BAND_ROW_STEP: usize = 4;
/// How many rows each tallied one counts for. It is below the step, because offsets fit the tallied
/// rows better than the others.
const BAND_ROW_WEIGHT: i32 = 2;

/// The errors of one plane of a CTB, by edge class and category, and by band.
#[derive(Default)]
struct Statistics {
    edges: [[SaoStats; 4]; 4],
    bands: Option<[SaoStats; 32]>,
}

impl Statistics {
    fn gather<S: Sample>(
        inputs: PictureInputs<'_, S>,
        frame: &Frame<S>,
        plane: usize,
        ctu: (usize, usize),
    ) -> Self {
        let (source, decoded) = (&inputs.source.planes[plane], &frame.planes[plane]);
        let block = ctb_area(frame.size(), plane, ctu);
        let edges = array::from_fn(|class| {
            if !inputs.stream.tuning.edge_offsets {
                return Default::default();
            }
            let area = edge_area(block, decoded.size(), class);
            let around = decoded.view_signed(area.x as i32 - 1, area.y as i32 - 1);
            inputs.stream.dsp.edge_statistics(
                source.view(area.x, area.y),
                around,
                area.size(),
                class,
            )
        });
        let bands = inputs.stream.switches.band_offsets.then(|| {
            let mut bands = [SaoStats::default(); 32];
            for y in (block.y + 1..block.y + block.h).step_by(BAND_ROW_STEP) {
                let [wanted, got] =
                    [source, decoded].map(|plane| plane.view(block.x, y).row(0, block.w));
                for (wanted, got) in wanted.iter().zip(got) {
                    let band = &mut bands[(got.get() >> (S::BIT_DEPTH - 5)) as usize % 32];
                    band.count += BAND_ROW_WEIGHT;
                    band.error += BAND_ROW_WEIGHT * (wanted.get() - got.get());
                }
            }
            bands
        });
        Self { edges, bands }
    }

    /// The change in squared error that `parameters` would bring. `None` for bands that were not
    /// tallied.
    fn change(&self, parameters: Offsets) -> Option<i32> {
        let total = |tallies: [SaoStats; 4], offsets: [i8; 4]| {
            (0..4).map(|i| change(tallies[i], offsets[i].into())).sum()
        };
        match parameters {
            Offsets::Off => Some(0),
            Offsets::Edge { class, offsets } => {
                Some(total(self.edges[usize::from(class)], offsets))
            }
            Offsets::Band { first, offsets } => self
                .bands
                .as_ref()
                .map(|bands| total(array::from_fn(|i| bands[usize::from(first) + i]), offsets)),
        }
    }

    fn best_edges(&self, class: u8, per_sse: f32, limit: i32) -> Offsets {
        let ranges = [(0, limit), (0, limit), (-limit, 0), (-limit, 0)];
        let offsets = array::from_fn(|i| {
            best_offset(self.edges[usize::from(class)][i], per_sse, ranges[i]).0
        });
        Offsets::Edge { class, offsets }
    }

    fn best_bands(&self, per_sse: f32, limit: i32) -> Option<Offsets> {
        let each = self
            .bands?
            .map(|tally| best_offset(tally, per_sse, (-limit, limit)));
        let cost = |four: &[(i8, f32); 4]| four.iter().map(|band| band.1).sum::<f32>();
        let (first, four) = each
            .array_windows()
            .enumerate()
            .min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)))?;
        Some(Offsets::Band {
            first: first as u8,
            offsets: four.map(|band| band.0),
        })
    }
}

fn change(tally: SaoStats, offset: i32) -> i32 {
    offset * (tally.count * offset - 2 * tally.error)
}

/// The offset in `range` with the least cost, and that cost. Each unit of magnitude counts as one
/// bit.
fn best_offset(tally: SaoStats, per_sse: f32, range: (i32, i32)) -> (i8, f32) {
    // The cost is a parabola in the magnitude, whose vertex the bits move towards zero.
    let excess = tally.error.abs() as f32 - 0.5 / per_sse;
    if excess * 2.0 <= tally.count as f32 {
        return (0, 0.0);
    }
    let offset =
        (tally.error.signum() * (excess / tally.count as f32 + 0.5) as i32).clamp(range.0, range.1);
    (
        offset as i8,
        change(tally, offset) as f32 * per_sse + offset.abs() as f32,
    )
}

pub struct SaoChooser {
    /// The current row up to the last CTU chosen, and from there on the row above.
    row: Vec<[Offsets; 3]>,
    recorder: Recorder,
    costs: BinCosts,
}

impl SaoChooser {
    pub fn new(coded: Size, contexts: Contexts) -> Self {
        Self {
            row: vec![Default::default(); coded.w.div_ceil(CTB)],
            recorder: Recorder::new(contexts),
            costs: BinCosts::ZERO,
        }
    }

    pub fn row(&self) -> &[[Offsets; 3]] {
        &self.row
    }

    /// Chooses the parameters of the next CTU, and returns their bins. A CTU without a residual
    /// gets no offsets, as it has inherited those of its references.
    pub fn choose<S: Sample>(
        &mut self,
        inputs: PictureInputs<'_, S>,
        frame: &Frame<S>,
        ctu: (usize, usize),
        rd: RdParams,
        has_residual: bool,
    ) -> &[Token] {
        let (x, y) = ctu;
        let neighbours = [
            (x > 0).then(|| (SaoMerge::Left, self.row[x - 1])),
            (y > 0).then(|| (SaoMerge::Above, self.row[x])),
        ];
        let mut neighbours = neighbours.into_iter().flatten();
        let off = [Offsets::Off; 3];
        let (merge, parameters) = if has_residual {
            self.costs.update(&self.recorder.contexts);
            let statistics = [0, 1, 2].map(|plane| Statistics::gather(inputs, frame, plane, ctu));
            self.cheapest(ctu, &statistics, neighbours, rd, S::BIT_DEPTH)
        } else {
            neighbours
                .find(|&(_, parameters)| parameters == off)
                .unwrap_or((SaoMerge::New, off))
        };
        self.row[x] = parameters;
        self.recorder.tokens.clear();
        sao::write_merge(&mut self.recorder, ctu, merge);
        if merge == SaoMerge::New {
            (0..3).for_each(|plane| {
                sao::write_offsets(&mut self.recorder, plane, parameters[plane], S::BIT_DEPTH)
            });
        }
        &self.recorder.tokens
    }

    fn cheapest(
        &self,
        ctu: (usize, usize),
        statistics: &[Statistics; 3],
        neighbours: impl Iterator<Item = (SaoMerge, [Offsets; 3])>,
        rd: RdParams,
        bit_depth: u32,
    ) -> (SaoMerge, [Offsets; 3]) {
        let (per_sse, limit) = (
            |plane: usize| rd.per_sse[plane.min(1)],
            max_offset(bit_depth),
        );
        let distortion = |plane: usize, offsets| {
            statistics[plane]
                .change(offsets)
                .map_or(f32::INFINITY, |sse| sse as f32 * per_sse(plane))
        };
        // Option 0 to 3 is an edge class, 4 is bands, and 5 is nothing.
        let option = |plane: usize, index: u8| {
            let offsets = match index {
                0..4 => statistics[plane].best_edges(index, per_sse(plane), limit),
                4 => statistics[plane]
                    .best_bands(per_sse(plane), limit)
                    .unwrap_or_default(),
                _ => Offsets::Off,
            };
            (
                offsets,
                distortion(plane, offsets)
                    + self
                        .costs
                        .count(|bins| sao::write_offsets(bins, plane, offsets, bit_depth)),
            )
        };
        let options: [[_; 6]; 3] =
            array::from_fn(|plane| array::from_fn(|index| option(plane, index as u8)));
        let least = |cost: &dyn Fn(usize) -> f32| {
            (0..6)
                .min_by(|&a, &b| cost(a).total_cmp(&cost(b)))
                .unwrap_or_default()
        };
        let (luma, chroma) = (
            least(&|i| options[0][i].1),
            least(&|i| options[1][i].1 + options[2][i].1),
        );
        let own = [options[0][luma], options[1][chroma], options[2][chroma]];

        let flags = |merge| self.costs.count(|bins| sao::write_merge(bins, ctu, merge));
        let mut best = (
            flags(SaoMerge::New) + own.iter().map(|option| option.1).sum::<f32>(),
            SaoMerge::New,
            own.map(|option| option.0),
        );
        for (merge, parameters) in neighbours {
            let cost = flags(merge)
                + (0..3)
                    .map(|plane| distortion(plane, parameters[plane]))
                    .sum::<f32>();
            if cost < best.0 {
                best = (cost, merge, parameters);
            }
        }
        (best.1, best.2)
    }
}
