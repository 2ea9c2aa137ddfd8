//! Rate control for a whole job: gives each chunk a target, and picks the chunks to encode again.
//!
//! A target bit rate is two-pass ABR. The survey forecasts each chunk's size as a function of the
//! CRF, and bisection finds the one CRF at which the sizes add up to the job's budget. Each chunk's
//! size at that CRF is its target, so quality is even across chunks.

use protocol::{
    Bits, Notice, Settings,
    rate_control::{ChunkParams, Forecast, Goal},
    task::{ProbeResult, SurveyResult},
};

use super::{Encoded, Results};
use crate::plan::PlannedChunk;

/// The fraction by which a job may miss its bit rate before chunks are encoded again.
const BITRATE_TOLERANCE: f64 = 0.025;
/// The decibels by which a chunk may miss its target quality before it is encoded again.
const XPSNR_TOLERANCE: f32 = 0.5;
/// How many times a chunk may be encoded again to correct a miss.
const MAX_REENCODES: u32 = 2;
/// The same while the job is so far from its bit rate that it would get a warning.
const MAX_REENCODES_IF_FAR: u32 = 4;
/// A chunk whose mean CRF is at most this cannot spend more bits.
const FINEST_CRF: f32 = 1.0;
/// A job whose final bit rate is off by more than this fraction gets a warning.
const BITRATE_WARNING_THRESHOLD: f64 = 0.03;
/// The fraction by which a chunk is resized to compensate for the misses of others. It is exceeded
/// only if there are too few chunks to cover the error.
const COMPENSATION_SHARE: f64 = 0.08;
/// The fraction of the VBV maximum bit rate that a chunk can reach on average.
const USABLE_CAP_SHARE: f64 = 0.95;
const BISECTION_STEPS: u32 = 24;

/// The rate control goal of each chunk.
pub(super) fn goals(
    settings: &Settings,
    probe: &ProbeResult,
    chunks: &[PlannedChunk],
    surveyed: &[SurveyResult],
) -> Vec<Goal> {
    let Some(rate) = settings.bitrate else {
        return vec![settings.target_quality.map_or(Goal::Crf, Goal::Quality); chunks.len()];
    };
    let time = |place: usize| {
        probe
            .index
            .times
            .get(place)
            .copied()
            .unwrap_or(probe.video.end_time)
    };
    let seconds = |planned: &PlannedChunk| {
        probe
            .video
            .seconds(time(planned.pictures.end).saturating_sub(time(planned.pictures.start)))
    };
    let wanted = rate.0 as f64 * chunks.iter().map(seconds).sum::<f64>();
    // The VBV cap limits each chunk's bit rate, but never to less than the job's average.
    let limit = (settings.max_bitrate).map_or(f64::INFINITY, |cap| {
        (USABLE_CAP_SHARE * cap.0 as f64).max(rate.0 as f64)
    });
    let curves: Vec<_> = (surveyed.iter().zip(chunks))
        .map(|(survey, planned)| (curve(&survey.forecast), limit * seconds(planned)))
        .collect();
    let shares = |index: f64| {
        curves
            .iter()
            .map(move |(curve, limit)| interpolate(curve, index).min(*limit))
    };
    // Sizes fall as the index, and so the CRF, rises. The search ends on the side that is too large.
    let (mut index, mut too_small) = (0.0_f64, (Forecast::POINTS - 1) as f64);
    for _ in 0..BISECTION_STEPS {
        let middle = index.midpoint(too_small);
        if shares(middle).sum::<f64>() > wanted {
            index = middle;
        } else {
            too_small = middle;
        }
    }
    // Scale to the exact budget, which may also lie outside the range of the forecast.
    let scale = wanted / shares(index).sum::<f64>().max(1.0);
    let goal = |(share, survey): (f64, &SurveyResult)| Goal::Size {
        bits: (share * scale).round() as u64,
        forecast: survey.forecast.clone(),
    };
    shares(index).zip(surveyed).map(goal).collect()
}

/// A chunk's size in bits at each CRF of the forecast: the sum over its mini-GOPs.
fn curve(forecast: &[Forecast]) -> [f64; Forecast::POINTS] {
    std::array::from_fn(|point| {
        forecast
            .iter()
            .map(|group| f64::from(group.bits[point]))
            .sum::<f64>()
            .max(1.0)
    })
}

/// The size at a fractional index into the curve. It is linear in the logarithm of the size.
fn interpolate(curve: &[f64; Forecast::POINTS], index: f64) -> f64 {
    let below = (index as usize).min(Forecast::POINTS - 2);
    curve[below] * (curve[below + 1] / curve[below]).powf(index - below as f64)
}

fn bits(encoded: &Encoded) -> f64 {
    8.0 * encoded.result.bytes as f64
}

/// The chunks to encode again because the job missed its target: their positions and new parameters.
///
/// For a target quality, that is each chunk that missed it. For a bit rate, it is the fewest chunks
/// that can absorb the error in the total size.
pub(super) fn reencodes(
    settings: &Settings,
    probe: &ProbeResult,
    results: &Results,
) -> Vec<(usize, ChunkParams)> {
    let again = |position: usize, goal| {
        let params = &results.encoded[position].params;
        (
            position,
            ChunkParams {
                goal,
                misses: params.misses + 1,
                ..params.clone()
            },
        )
    };
    let encoded = || {
        (results.encoded.iter().enumerate())
            .filter(|(_, encoded)| !encoded.result.pictures.is_empty())
    };
    let Some(rate) = settings.bitrate else {
        let missed = encoded().filter(|(_, encoded)| {
            encoded.params.misses < MAX_REENCODES
                && !encoded.result.rate_outcome.was_hindered
                && misses_quality(settings, encoded)
        });
        return missed
            .map(|(position, encoded)| again(position, encoded.result.rate_outcome.revised.clone()))
            .collect();
    };
    let wanted = rate.0 as f64 * results.seconds(probe);
    let deficit = wanted - results.encoded.iter().map(bits).sum::<f64>();
    let is_far = deficit.abs() > BITRATE_WARNING_THRESHOLD * wanted;
    let rounds = if is_far {
        MAX_REENCODES_IF_FAR
    } else {
        MAX_REENCODES
    };
    if deficit.abs() <= BITRATE_TOLERANCE * wanted
        || encoded().any(|(_, encoded)| encoded.params.misses >= rounds)
    {
        return Vec::new();
    }

    let candidates = |retries_capped| -> Vec<_> {
        let each = |(position, encoded)| {
            Some((position, Correction::of(encoded, deficit, retries_capped)?))
        };
        encoded().filter_map(each).collect()
    };
    let mut chosen = candidates(false);
    let shared: f64 = chosen
        .iter()
        .map(|(_, correction)| correction.headroom)
        .sum();
    if is_far && settings.cap().is_some() && shared < deficit {
        chosen = candidates(true);
    }
    // Chunks that have missed again are the least likely to follow a new goal.
    let misses = |position: usize| results.encoded[position].params.misses;
    chosen.sort_by(|a, b| {
        misses(a.0)
            .cmp(&misses(b.0))
            .then(b.1.headroom.total_cmp(&a.1.headroom))
    });
    let mut total = 0.0;
    chosen.retain(|(_, correction)| {
        let is_needed = total < deficit.abs();
        total += if is_needed { correction.headroom } else { 0.0 };
        is_needed
    });
    chosen.sort_by_key(|&(position, _)| position);
    let resized = |(position, Correction { from, headroom }): (usize, Correction)| {
        let revised = &results.encoded[position].result.rate_outcome.revised;
        let Goal::Size { forecast, .. } = revised.clone() else {
            return None;
        };
        let bits = (from + deficit * headroom / total).round() as u64;
        Some(again(position, Goal::Size { bits, forecast }))
    };
    chosen.into_iter().filter_map(resized).collect()
}

/// How a chunk can help with the error in a job's size.
struct Correction {
    /// The goal at which it is expected to keep its size.
    from: f64,
    /// How many bits of the error it can absorb.
    headroom: f64,
}

impl Correction {
    /// `None` if the chunk missed its goal in the direction of the `deficit`, and rate control could
    /// do no better. With `retries_capped` a chunk that the cap held back gets a second try, in which
    /// the encoder knows where the cap bites, and can spend the bits elsewhere.
    fn of(encoded: &Encoded, deficit: f64, retries_capped: bool) -> Option<Self> {
        let Goal::Size { bits: goal, .. } = encoded.params.goal else {
            return None;
        };
        let (goal, size, outcome) = (goal as f64, bits(encoded), &encoded.result.rate_outcome);
        let own_miss = ((goal - size) * deficit.signum()).max(0.0);
        let is_first_try = encoded.params.misses == 0;
        let gets_retry = retries_capped && is_first_try && outcome.crf > FINEST_CRF;
        if own_miss > 0.0 && outcome.was_hindered && !gets_retry {
            return None;
        }
        // The first miss comes from the forecast, which has been revised since. One that remains is
        // likely to come again, so the goal must allow for it, and other chunks must help.
        let (from, own_share) = if is_first_try || outcome.was_hindered {
            (size, own_miss)
        } else {
            (goal, 0.0)
        };
        Some(Self {
            from,
            headroom: own_share + COMPENSATION_SHARE * size,
        })
    }
}

fn misses_quality(settings: &Settings, encoded: &Encoded) -> bool {
    let both = settings
        .target_quality
        .zip(encoded.result.rate_outcome.xpsnr);
    both.is_some_and(|(wanted, reached)| (reached - wanted).abs() > XPSNR_TOLERANCE)
}

/// A warning, with the value reached, for each target or cap that the job did not meet.
pub(super) fn warnings(settings: &Settings, probe: &ProbeResult, results: &Results) -> Vec<Notice> {
    let mut warnings = Vec::new();
    let reached = results.non_empty().map(bits).sum::<f64>() / results.seconds(probe);
    if let Some(rate) = settings
        .bitrate
        .filter(|rate| (reached / rate.0 as f64 - 1.0).abs() > BITRATE_WARNING_THRESHOLD)
    {
        let message = format!(
            "the video has {}b/s, which is as near as it comes to {rate}b/s",
            Bits::about(reached)
        );
        warnings.push(Notice::new("bitrate_missed", message));
    }
    let missed = results
        .non_empty()
        .filter(|encoded| misses_quality(settings, encoded));
    let mut levels: Vec<f32> = missed
        .filter_map(|encoded| encoded.result.rate_outcome.xpsnr)
        .collect();
    levels.sort_by(f32::total_cmp);
    if let (Some(wanted), Some(low), Some(high)) =
        (settings.target_quality, levels.first(), levels.last())
    {
        let (count, all) = (levels.len(), results.non_empty().count());
        let message = format!(
            "{count} of {all} chunks have an XPSNR from {low:.1} to {high:.1} dB, and not {wanted}"
        );
        warnings.push(Notice::new("quality_missed", message));
    }
    let shortfall: u64 = results
        .non_empty()
        .map(|encoded| encoded.result.rate_outcome.shortfall)
        .sum();
    if let Some((rate, size)) = settings.cap().filter(|_| shortfall > 0) {
        let message = format!(
            "even the coarsest pictures do not fit {rate}b/s with a buffer of {size}b: it lacks {shortfall} bits, and the video has {}b/s",
            Bits::about(reached)
        );
        warnings.push(Notice::new("cap_exceeded", message));
    }
    warnings
}
