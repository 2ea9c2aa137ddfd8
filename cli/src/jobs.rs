//! `reelmill jobs`: the REST API from the command line.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use protocol::{
    Client, ClientError, Container, JobId, Settings,
    job::{Job, JobQuery, JobRequest, LinkRequest},
};

use crate::{
    options::{self, API_TOKEN, JobFlags, within},
    output::{Target, print},
    progress,
    servers::DEFAULT_SERVER,
    signals::Signals,
};

#[derive(clap::Args)]
pub struct Args {
    /// The coordinator. Its token is read from REELMILL_API_TOKEN
    #[arg(long, global = true, env = "REELMILL_SERVER", value_name = "URL")]
    #[arg(default_value = DEFAULT_SERVER, value_parser = options::server_url)]
    server: String,
    /// Print JSON, as the API gives it
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Upload a video or name its URL, queue a job for it, and print the job's id
    Submit(Box<Submission>),
    /// List jobs, newest first
    List {
        /// The maximum number of jobs to list
        #[arg(long, value_name = "N", default_value_t = 100, value_parser = within(1..=1000_u32))]
        limit: u32,
        /// Only jobs in these states, as in queued,running
        #[arg(long, value_name = "STATES")]
        state: Option<String>,
        /// Only jobs of this source
        #[arg(long, value_name = "ID|URL")]
        source: Option<String>,
        /// Only jobs whose name or URL has these words, or whose id has these 8 or more characters
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// Only jobs older than this one
        #[arg(long, value_name = "ID")]
        cursor: Option<JobId>,
    },
    /// Show a job
    Show { id: JobId },
    /// Follow a job to its end, and fail unless it succeeds
    Watch { id: JobId },
    /// Save the output of a job that has succeeded
    Download {
        id: JobId,
        /// The file to write, or the folder of a package
        #[arg(value_name = "OUT")]
        output: PathBuf,
        /// Replace OUT if it exists
        #[arg(long)]
        overwrite: bool,
    },
    /// Print a URL that opens a job's output without a token: the file, or a package's playlist
    Link {
        id: JobId,
        /// How long the link is valid
        #[arg(long, value_name = "N", default_value_t = LinkRequest::DEFAULT_SECONDS)]
        #[arg(value_parser = within(LinkRequest::SECONDS))]
        expires_seconds: i64,
    },
    /// Stop a job
    Cancel { id: JobId },
    /// Queue a failed or cancelled job again, keeping its finished chunks
    Retry { id: JobId },
    /// Remove a job and its output
    Delete {
        id: JobId,
        /// Remove its uploaded source too
        #[arg(long)]
        with_source: bool,
    },
}

#[derive(clap::Args)]
struct Submission {
    /// A file, or an https:// or s3:// URL for the server to fetch
    file: PathBuf,
    /// The output's format: mp4, mkv, hls or dash
    #[arg(long, default_value_t = Settings::default().container)]
    container: Container,
    #[command(flatten)]
    job: JobFlags,
    /// From -100 to 100. Jobs of a higher priority go first [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = within(JobRequest::PRIORITIES))]
    priority: Option<i16>,
    /// Also copy the output to s3://BUCKET/KEY, or into s3://BUCKET/FOLDER/
    #[arg(long, value_name = "URL")]
    destination: Option<String>,
    /// Post the job to this URL when it ends
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
    /// Makes the command safe to repeat: with the same key it gives the same job
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
}

async fn submit(client: &Client, submission: Submission) -> Result<Job> {
    let (file, key) = (&submission.file, submission.idempotency_key.as_deref());
    let settings = submission.job.settings(submission.container)?;
    let request = |source: String| JobRequest {
        priority: submission.priority,
        destination: submission.destination.clone(),
        webhook: submission.webhook.clone(),
        ..JobRequest::new(source, &settings)
    };
    if let Some(url) = file
        .to_str()
        .filter(|name| name.contains("://") && !file.exists())
    {
        return Ok(client.create_job(&request(url.to_owned()), key).await?);
    }
    options::check_input(file)?;
    client.check_access().await?;
    let source = client
        .upload_source(file, key)
        .await
        .with_context(|| format!("cannot upload {}", file.display()))?;
    let created = client
        .create_job(&request(source.id.to_string()), key)
        .await;
    // Remove the upload of a refused job, unless there is an idempotency key: then it may belong to
    // an earlier job.
    if key.is_none() && matches!(created, Err(ClientError::Refused(_))) {
        // Ignore a failure here, so that the refusal is the error reported.
        let _ = client.delete_source(source.id).await;
    }
    Ok(created?)
}

pub async fn run(args: Args, signals: Signals) -> Result<()> {
    let client = Client::new(&args.server, options::token(API_TOKEN)?.as_deref())?;
    signals.guard(act(&client, args.action, args.json)).await
}

async fn act(client: &Client, action: Action, json: bool) -> Result<()> {
    let show = |job: Job| {
        print(if json {
            serde_json::to_string_pretty(&job)?
        } else {
            describe(&job)
        })
    };
    match action {
        Action::Submit(submission) => {
            let job = submit(client, *submission).await?;
            if json { show(job) } else { print(job.id) }
        }
        Action::List {
            limit,
            state,
            source,
            search,
            cursor,
        } => {
            let limit = Some(limit);
            let page = client
                .jobs(&JobQuery {
                    limit,
                    cursor,
                    state,
                    source,
                    search,
                })
                .await?;
            print(if json {
                serde_json::to_string_pretty(&page)?
            } else {
                table(&page.jobs)
            })
        }
        Action::Show { id } => show(client.job(id).await?),
        Action::Watch { id } => show(progress::follow(client, id).await?),
        Action::Download {
            id,
            output,
            overwrite,
        } => {
            let settings = client.job(id).await?.settings;
            let container = settings.container;
            if Container::of_path(&output).is_some_and(|named| named != container) {
                bail!(
                    "the job's container is {container}, so {} would be misnamed",
                    output.display()
                );
            }
            let target = Target::check(&output, &settings, overwrite)?;
            target.receive(client, &client.report(id).await?).await
        }
        Action::Link {
            id,
            expires_seconds,
        } => {
            let expires_seconds = Some(expires_seconds);
            let link = client.link(id, &LinkRequest { expires_seconds }).await?;
            print(if json {
                serde_json::to_string_pretty(&link)?
            } else {
                client.url(&link.play_url.unwrap_or(link.url))
            })
        }
        Action::Cancel { id } => show(client.cancel_job(id).await?),
        Action::Retry { id } => show(client.retry_job(id).await?),
        Action::Delete { id, with_source } => {
            let source = client.job(id).await?.source;
            client.delete_job(id).await?;
            if let Some(upload) = source.parse().ok().filter(|_| with_source) {
                let deleted = client.delete_source(upload).await;
                deleted.context("the job was removed, but not its source")?;
            }
            Ok(())
        }
    }
}

fn table(jobs: &[Job]) -> String {
    let head = format!(
        "{:36}  {:9}  {:7}  {:>4}  CREATED",
        "ID", "STATE", "PHASE", "DONE"
    );
    let row = |job: &Job| {
        format!(
            "{}  {:9}  {:7}  {:>4}  {}",
            job.id,
            job.state,
            job.phase,
            percent(job),
            job.created_at
        )
    };
    [head]
        .into_iter()
        .chain(jobs.iter().map(row))
        .collect::<Vec<_>>()
        .join("\n")
}

fn describe(job: &Job) -> String {
    let Settings {
        container,
        preset,
        tune,
        merge_level,
        prefilter,
        loss_resilient,
        chunk_seconds,
        audio,
        stereo,
        height,
        ladder,
        codec,
        sdr,
        thumbnails,
        keyframe_seconds,
        ..
    } = &job.settings;
    let prefilter = if *prefilter { "" } else { ", no prefilter" };
    let resilient = if *loss_resilient {
        ", loss-resilient"
    } else {
        ""
    };
    let stereo = stereo.map_or(String::new(), |layout| format!(", stereo from {layout}"));
    let heights = (ladder.as_ref().map(|ladder| format!(", ladder {ladder}")))
        .or(height.map(|height| format!(", height {height}")));
    let (heights, goal) = (heights.unwrap_or_default(), job.settings.rate_control());
    let sdr = if *sdr { ", SDR" } else { "" };
    let thumbnails = if *thumbnails { ", thumbnails" } else { "" };
    let keyframes = keyframe_seconds.map_or(String::new(), |s| format!(", keyframes every {s} s"));
    let settings = format!(
        "{container}{heights}, codec {codec}{sdr}, preset {preset}, tune {tune}, {goal}, merge level {merge_level}{prefilter}{resilient}{stereo}, audio {audio}, chunks of {chunk_seconds} s{keyframes}{thumbnails}"
    );
    let fields = [
        ("id", Some(job.id.to_string())),
        ("state", Some(job.state.to_string())),
        ("phase", Some(job.phase.to_string())),
        ("progress", Some(percent(job))),
        (
            "frames",
            job.frames
                .map(|frames| format!("{} of {frames} encoded", job.frames_encoded)),
        ),
        ("time left", job.seconds_left.map(progress::clock)),
        (
            "priority",
            (job.priority != 0).then(|| job.priority.to_string()),
        ),
        ("source", Some(job.source.clone())),
        ("name", job.name.clone()),
        ("copied to", job.destination.clone()),
        ("webhook", job.webhook.clone()),
        ("settings", Some(settings)),
        ("trace", job.trace_id.clone()),
        ("created", Some(job.created_at.clone())),
        ("finished", job.finished_at.clone()),
        ("error", job.error.as_ref().map(ToString::to_string)),
    ];
    let warnings = job
        .warnings
        .iter()
        .map(|warning| ("warning", Some(warning.to_string())));
    let lines = fields
        .into_iter()
        .chain(warnings)
        .filter_map(|(name, value)| Some(format!("{name:9} {}", value?)));
    lines.collect::<Vec<_>>().join("\n")
}

fn percent(job: &Job) -> String {
    format!("{}%", (job.progress * 100.0).floor())
}
