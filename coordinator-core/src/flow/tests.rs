use protocol::{
    Bits,
    rate_control::{Forecast, Goal},
    task::PictureMark,
};

use super::*;
use crate::plan::{self, tests::regular};

fn object(key: &str) -> ObjectRef {
    ObjectRef {
        key: key.into(),
        size: 1,
        checksum: None,
    }
}

fn step(finished: Phase, results: &Results) -> Step {
    step_with(&Settings::default(), finished, results)
}

fn step_with(settings: &Settings, finished: Phase, results: &Results) -> Step {
    let job = JobInput {
        id: JobId::generate(),
        source: JobSource::Upload(object("source")),
        destination: None,
        settings: settings.clone(),
    };
    next_step(&job, finished, results, Duration::ZERO)
}

/// The results of a fault-free job in one-second chunks, up to and including the stitch.
fn clean_results(frames: i64) -> Results {
    let probe = regular(frames, 25);
    let marks = |from: i64, to: i64| {
        (from..to.min(frames))
            .map(|time| PictureMark {
                time,
                hash: time as u64,
            })
            .collect()
    };
    let encoded =
        plan::plan(&probe, 1.0, &[])
            .into_iter()
            .map(|plan::PlannedChunk { chunk, .. }| {
                let (start, end) = (chunk.start.unwrap_or(0), chunk.end.unwrap_or(frames));
                let result = EncodeResult {
                    chunk: object(&format!("from {start}")),
                    bytes: 1,
                    pictures: marks(start, end),
                    head: marks(start, start + 2),
                    tail: marks(end, end + 2),
                    ..EncodeResult::default()
                };
                Encoded {
                    chunk,
                    params: ChunkParams::default(),
                    result,
                    worker: "worker".into(),
                    attempts: 1,
                }
            });
    Results {
        encoded: encoded.collect(),
        fetched: None,
        surveyed: Vec::new(),
        probe: Some(probe),
        audio: Vec::new(),
        stitch: Some(StitchResult {
            file: object("file"),
            ..StitchResult::default()
        }),
        frames_verified: frames as u64,
    }
}

fn tasks(step: Step, expected: Phase) -> Vec<NewTask> {
    match step {
        Step::Run(phase, tasks) if phase == expected => tasks,
        other => panic!("expected {expected} tasks, got {other:?}"),
    }
}

fn failure(step: Step) -> String {
    match step {
        Step::Fail(error) => error.code,
        other => panic!("expected a failure, got {other:?}"),
    }
}

fn repairs(results: &Results) -> Vec<(usize, std::ops::Range<u64>)> {
    let chunk = |task: NewTask| match task.spec {
        TaskSpec::Encode(spec) => (task.position, spec.chunk.bytes),
        other => panic!("expected an encode, got {other:?}"),
    };
    tasks(step(Phase::Encode, results), Phase::Encode)
        .into_iter()
        .map(chunk)
        .collect()
}

#[test]
fn chunks_are_stitched_in_order_without_the_empty_ones() {
    let mut results = clean_results(75);
    results.encoded[1].result.pictures.clear();
    let TaskSpec::Stitch(spec) = tasks(step(Phase::Encode, &results), Phase::Stitch)
        .remove(0)
        .spec
    else {
        panic!("expected a stitch");
    };
    assert_eq!(spec.chunks, [object("from 0"), object("from 50")]);
}

#[test]
fn chunk_with_a_wrong_head_is_decoded_from_an_earlier_keyframe() {
    let mut results = clean_results(100);
    results.encoded[2].result.head[1].hash ^= 1;
    assert_eq!(repairs(&results), [(2, 25..100)]);
}

#[test]
fn chunk_with_a_short_tail_is_given_more_packets() {
    let mut results = clean_results(100);
    results.encoded[0].result.tail.pop();
    assert_eq!(repairs(&results), [(0, 0..100)]);
}

#[test]
fn seam_that_no_packets_can_repair_fails_the_job() {
    let mut results = clean_results(50);
    results.encoded[1].result.head[0].time += 1;
    results
        .encoded
        .iter_mut()
        .for_each(|encoded| encoded.chunk.bytes = 0..50);
    assert_eq!(failure(step(Phase::Encode, &results)), "seam_mismatch");
}

#[test]
fn chunks_wait_for_each_other_only_where_many_share_a_keyframe() {
    let dependencies = |gop| {
        let results = Results {
            probe: Some(regular(40 * 250, gop)),
            ..Results::default()
        };
        let tasks = tasks(step(Phase::Probe, &results), Phase::Encode);
        tasks
            .iter()
            .map(|task| (task.waits, task.releases))
            .collect::<Vec<_>>()
    };
    assert_eq!(dependencies(16 * 250), [(false, None); 40]);
    let expected =
        (0..40).map(|position| (position >= 16, (position < 24).then_some(position + 16)));
    assert_eq!(dependencies(i64::MAX), expected.collect::<Vec<_>>());
}

#[test]
fn source_without_pictures_fails_the_job() {
    let mut results = clean_results(10);
    results.encoded[0].result.pictures.clear();
    assert_eq!(failure(step(Phase::Encode, &results)), "no_pictures");
}

#[test]
fn verify_ranges_cover_every_picture_once_and_meet() {
    for (frames, count) in [(1, 1), (50, 2), (175, 7), (400, 8), (15_000, 10)] {
        let tasks = tasks(step(Phase::Stitch, &clean_results(frames)), Phase::Verify);
        assert_eq!(tasks.len(), count);
        let mut next = 0;
        for task in tasks {
            let TaskSpec::Verify(spec) = task.spec else {
                panic!("expected a verify")
            };
            assert_eq!(spec.first_picture, next as u64);
            for picture in &spec.pictures {
                assert_eq!(picture.time, next);
                next += 1;
            }
            assert_eq!(spec.next_time, (next < frames).then_some(next));
        }
        assert_eq!(next, frames);
    }
}

#[test]
fn package_with_two_files_of_one_name_fails_before_it_could_be_stored() {
    let mut results = clean_results(1);
    let member = protocol::object::Member {
        name: "a.m4s".into(),
        offset: 0,
        size: 0,
        checksum: 0,
    };
    results.stitch.as_mut().unwrap().members = vec![member.clone()];
    tasks(step(Phase::Stitch, &results), Phase::Verify);
    results.stitch.as_mut().unwrap().members.push(member);
    assert_eq!(failure(step(Phase::Stitch, &results)), "internal");
}

#[test]
fn output_is_published_only_when_every_picture_was_verified() {
    let mut results = clean_results(100);
    let Step::Publish(publication) = step(Phase::Verify, &results) else {
        panic!("expected publication")
    };
    let report = publication.report;
    assert_eq!(
        (report.frames, report.chunks.len(), report.duration_seconds),
        (100, 4, 4.0)
    );
    results.frames_verified -= 1;
    assert_eq!(
        failure(step(Phase::Verify, &results)),
        "verification_failed"
    );
}

#[test]
fn warning_of_many_chunks_is_listed_once() {
    let mut results = clean_results(100);
    let warning = Notice::new("resized", "pictures were scaled");
    results
        .encoded
        .iter_mut()
        .for_each(|encoded| encoded.result.warnings.push(warning.clone()));
    assert_eq!(results.warnings(&Settings::default()), [warning]);
}

#[test]
fn retries_back_off_and_end() {
    let waits: Vec<u128> = (1..)
        .map_while(back_off)
        .map(|wait| wait.as_millis())
        .collect();
    assert_eq!(waits, [500, 1000, 2000, 4000]);
}

#[test]
fn progress_rises_through_the_phases_and_is_one_only_at_the_end() {
    let phases = [Phase::Probe, Phase::Encode, Phase::Stitch, Phase::Verify];
    let values: Vec<f64> = phases
        .iter()
        .flat_map(|&phase| {
            [0, 5, 10, 11].map(|done| progress(&Settings::default(), phase, done, 10))
        })
        .collect();
    assert!(
        values.is_sorted() && values.iter().all(|value| (0.0..1.0).contains(value)),
        "{values:?}"
    );
    assert_eq!(progress(&Settings::default(), Phase::Done, 0, 0), 1.0);
}

#[test]
fn time_left_follows_from_the_latest_speed() {
    let left = |encoded| {
        seconds_left(
            &Settings::default(),
            0.54,
            1000,
            (encoded, Duration::from_secs(40)),
        )
    };
    assert_eq!((left(0), left(250)), (None, Some(80.0)));
}

fn at_rate(bitrate: u64, max_bitrate: Option<u64>) -> Settings {
    Settings {
        bitrate: Some(Bits(bitrate)),
        max_bitrate: max_bitrate.map(Bits),
        chunk_seconds: 1.0,
        ..Settings::default()
    }
}

/// The position and the bits of each encode task.
fn sizes(step: Step) -> Vec<(usize, u64)> {
    let size = |task: NewTask| match task.spec {
        TaskSpec::Encode(spec) => match spec.params.goal {
            Goal::Size { bits, .. } => (task.position, bits),
            other => panic!("expected a size, got {other:?}"),
        },
        other => panic!("expected an encode, got {other:?}"),
    };
    tasks(step, Phase::Encode).into_iter().map(size).collect()
}

#[test]
fn bits_are_shared_by_complexity_and_a_capped_chunk_leaves_its_share_to_others() {
    let survey = |weight: f32| SurveyResult {
        forecast: vec![Forecast {
            is_keyframe: true,
            bits: std::array::from_fn(|point| weight * 1e7 / 4_f32.powi(point as i32)),
        }],
        ..SurveyResult::default()
    };
    let results = Results {
        probe: Some(regular(75, 25)),
        surveyed: [1.0, 6.0, 3.0].map(survey).into(),
        ..Results::default()
    };
    let shared = |cap| sizes(step_with(&at_rate(100_000, cap), Phase::Survey, &results));
    assert_eq!(shared(None), [(0, 30_000), (1, 180_000), (2, 90_000)]);
    assert_eq!(
        shared(Some(160_000)),
        [(0, 37_000), (1, 152_000), (2, 111_000)]
    );
}

#[test]
fn missed_bit_rate_is_corrected_in_the_chunk_at_fault_and_in_the_end_warned_of() {
    let (settings, mut results) = (at_rate(80_000, None), clean_results(100));
    for (encoded, bytes) in results
        .encoded
        .iter_mut()
        .zip([10_000, 10_000, 14_000, 10_000])
    {
        encoded.params.goal = Goal::Size {
            bits: 80_000,
            forecast: Vec::new(),
        };
        (encoded.result.bytes, encoded.result.rate_outcome.revised) =
            (bytes, encoded.params.goal.clone());
    }
    assert_eq!(
        sizes(step_with(&settings, Phase::Encode, &results)),
        [(2, 80_000)]
    );

    // A miss that remains is allowed for, and is no longer left to that chunk alone.
    results.encoded[2].params.misses = 1;
    assert_eq!(
        sizes(step_with(&settings, Phase::Encode, &results)),
        [(0, 72_727), (1, 72_727), (2, 69_818), (3, 72_727)]
    );

    results.encoded[2].params.misses = 4;
    assert_eq!(
        tasks(step_with(&settings, Phase::Encode, &results), Phase::Stitch).len(),
        1
    );
    let [warning] = &results.warnings(&settings)[..] else {
        panic!("expected one warning")
    };
    assert!(
        warning.code == "bitrate_missed" && warning.message.contains("88kb/s"),
        "{warning}"
    );
}

#[test]
fn chunk_that_the_cap_held_back_gets_one_more_try_unless_it_is_at_the_finest_crf() {
    let (settings, mut results) = (at_rate(80_000, Some(100_000)), clean_results(25));
    let goal = Goal::Size {
        bits: 80_000,
        forecast: Vec::new(),
    };
    let mut retries = |crf, misses| {
        let Encoded { params, result, .. } = &mut results.encoded[0];
        (params.goal, params.misses, result.bytes) = (goal.clone(), misses, 9000);
        let outcome = &mut result.rate_outcome;
        (outcome.revised, outcome.was_hindered, outcome.crf) = (goal.clone(), true, crf);
        matches!(
            step_with(&settings, Phase::Encode, &results),
            Step::Run(Phase::Encode, _)
        )
    };
    assert_eq!(
        [retries(30.0, 0), retries(30.0, 1), retries(0.0, 0)],
        [true, false, false]
    );
}
