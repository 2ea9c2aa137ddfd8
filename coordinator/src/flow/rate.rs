//! Gives each chunk its part in a job's bit rate or quality, and judges what came of that.

use protocol::{
    Bits, Notice, Settings,
    rate_control::{ChunkParams, Forecast, Goal},
    task::{ProbeResult, SurveyResult},
};

use super::{Encoded, Results};
use crate::plan::Planned;

/// By how much a job may miss its bit rate, and a chunk its quality, before it is corrected...
const RATE_SLACK: f64 = 0.025;
const DECIBELS_SLACK: f32 = 0.5;
/// ...which is tried this often. A warning follows for a rate that is then still off by this.
const CORRECTIONS: u32 = 2;
const RATE_PROMISE: f64 = 0.03;
/// The share of its size by which a chunk is asked to make up for others, if there are enough to ask.
const AMENDS: f64 = 0.08;
/// The share of a cap that a chunk can use.
const USABLE: f64 = 0.95;

/// The goal of each chunk. For a bit rate, each gets what it takes at one rate factor for all.
pub(super) fn goals(
    settings: &Settings,
    probe: &ProbeResult,
    chunks: &[Planned],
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
    let seconds = |planned: &Planned| {
        probe
            .video
            .seconds(time(planned.pictures.end).saturating_sub(time(planned.pictures.start)))
    };
    let wanted = rate.0 as f64 * chunks.iter().map(seconds).sum::<f64>();
    // A chunk may be held to the cap, but not below the mean.
    let most = (settings.max_bitrate).map_or(f64::INFINITY, |cap| {
        (USABLE * cap.0 as f64).max(rate.0 as f64)
    });
    let curves: Vec<_> = (surveyed.iter().zip(chunks))
        .map(|(survey, planned)| (curve(&survey.forecast), most * seconds(planned)))
        .collect();
    let shares = |way: f64| {
        curves
            .iter()
            .map(move |(curve, most)| along(curve, way).min(*most))
    };
    let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
        middle if shares(middle).sum::<f64>() > wanted => (middle, high),
        middle => (low, middle),
    };
    let (way, _) = (0..24).fold((0.0, (Forecast::POINTS - 1) as f64), halve);
    let scale = wanted / shares(way).sum::<f64>().max(1.0);
    let goal = |(share, survey): (f64, &SurveyResult)| Goal::Size {
        bits: (share * scale).round() as u64,
        forecast: survey.forecast.clone(),
    };
    shares(way).zip(surveyed).map(goal).collect()
}

fn curve(forecast: &[Forecast]) -> [f64; Forecast::POINTS] {
    std::array::from_fn(|point| {
        forecast
            .iter()
            .map(|group| f64::from(group.bits[point]))
            .sum::<f64>()
            .max(1.0)
    })
}

/// The bits at a `way` between a curve's points.
fn along(curve: &[f64; Forecast::POINTS], way: f64) -> f64 {
    let below = (way as usize).min(Forecast::POINTS - 2);
    curve[below] * (curve[below + 1] / curve[below]).powf(way - below as f64)
}

fn bits(encoded: &Encoded) -> f64 {
    8.0 * encoded.result.bytes as f64
}

/// The chunks to encode again, by their positions, now that it is known how they come out.
pub(super) fn second_thoughts(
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
    let open = results.encoded.iter().enumerate().filter(|(_, encoded)| {
        encoded.params.misses < CORRECTIONS && !encoded.result.pictures.is_empty()
    });
    let Some(rate) = settings.bitrate else {
        let missed = open.filter(|(_, encoded)| {
            !encoded.result.rate_outcome.was_hindered && misses_quality(settings, encoded)
        });
        return missed
            .map(|(position, encoded)| again(position, encoded.result.rate_outcome.revised.clone()))
            .collect();
    };
    let wanted = rate.0 as f64 * results.seconds(probe);
    let owed = wanted - results.encoded.iter().map(bits).sum::<f64>();
    let is_last_round = results
        .encoded
        .iter()
        .any(|encoded| encoded.params.misses >= CORRECTIONS);
    if owed.abs() <= RATE_SLACK * wanted || is_last_round {
        return Vec::new();
    }

    // What a chunk can do about it: its own miss in that direction, and a little more.
    let room = |encoded: &Encoded| match encoded.params.goal {
        Goal::Size { bits: goal, .. } => {
            let own = (goal as f64 - bits(encoded)) * owed.signum();
            (own <= 0.0 || !encoded.result.rate_outcome.was_hindered)
                .then(|| own.max(0.0) + AMENDS * bits(encoded))
        }
        _ => None,
    };
    let mut able: Vec<_> = open
        .filter_map(|(position, encoded)| Some((position, room(encoded)?)))
        .collect();
    able.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut total = 0.0;
    able.retain(|(_, room)| {
        let is_needed = total < owed.abs();
        total += if is_needed { *room } else { 0.0 };
        is_needed
    });
    able.sort_by_key(|&(position, _)| position);
    let resized = |(position, room): (usize, f64)| {
        let encoded = &results.encoded[position];
        let Goal::Size { forecast, .. } = encoded.result.rate_outcome.revised.clone() else {
            return None;
        };
        let bits = (bits(encoded) + owed * room / total).round() as u64;
        Some(again(position, Goal::Size { bits, forecast }))
    };
    able.into_iter().filter_map(resized).collect()
}

fn misses_quality(settings: &Settings, encoded: &Encoded) -> bool {
    let both = settings
        .target_quality
        .zip(encoded.result.rate_outcome.xpsnr);
    both.is_some_and(|(wanted, reached)| (reached - wanted).abs() > DECIBELS_SLACK)
}

/// What was reached, where that is not what was asked for.
pub(super) fn warnings(settings: &Settings, probe: &ProbeResult, results: &Results) -> Vec<Notice> {
    let mut warnings = Vec::new();
    let reached = results.filled().map(bits).sum::<f64>() / results.seconds(probe);
    if let Some(rate) = settings
        .bitrate
        .filter(|rate| (reached / rate.0 as f64 - 1.0).abs() > RATE_PROMISE)
    {
        let message = format!(
            "the video has {}b/s, which is as near as it comes to {rate}b/s",
            Bits::about(reached)
        );
        warnings.push(Notice::new("bitrate_missed", message));
    }
    let missed = results
        .filled()
        .filter(|encoded| misses_quality(settings, encoded));
    let mut levels: Vec<f32> = missed
        .filter_map(|encoded| encoded.result.rate_outcome.xpsnr)
        .collect();
    levels.sort_by(f32::total_cmp);
    if let (Some(wanted), Some(low), Some(high)) =
        (settings.target_quality, levels.first(), levels.last())
    {
        let (count, all) = (levels.len(), results.filled().count());
        let message = format!(
            "{count} of {all} chunks have an XPSNR from {low:.1} to {high:.1} dB, and not {wanted}"
        );
        warnings.push(Notice::new("quality_missed", message));
    }
    let shortfall: u64 = results
        .filled()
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
