//! `reelmill transcode`: one job from file to file, on a cluster of its own or on a server.

use std::{
    net::Ipv4Addr,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use coordinator::{Policy, StoreConfig, Tokens};
use protocol::{
    Client, Codec, Container, JobId, Settings, SourceId, job::JobRequest, report::Report,
};

use crate::{
    cluster,
    machine::{MAX_PARALLEL, Parallelism},
    options::{self, API_TOKEN, JobFlags, conflict, within},
    output::{self, Destination, Target, is_same_file},
    postgres::Durability,
    progress,
    scratch::Scratch,
    signals::Signals,
    summary::summary,
};

/// The lease duration and client timeout of a local cluster: in effect, none. Local workers cannot
/// vanish, but the whole process can be suspended, and should not lose its work when it resumes.
const LOCAL_TIMEOUT: Duration = Duration::from_secs(30 * 24 * 3600);
/// The timeout for cleaning up on a server, which may itself be what has failed.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// The video to read
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write, .mp4 or .mkv, or the folder of a package
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// mp4, mkv, hls or dash [default: as OUT's extension says]
    #[arg(long)]
    container: Option<Container>,
    #[command(flatten)]
    job: JobFlags,
    /// Chunks to encode at once [default: one for every 8 cores]
    #[arg(long, value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    workers: Option<u32>,
    /// Encoder threads for each worker [default: its share of the cores]
    #[arg(long, value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    threads: Option<u32>,
    /// Have this coordinator do the job. Its token is read from REELMILL_API_TOKEN
    #[arg(long, value_name = "URL", value_parser = options::server_url)]
    server: Option<String>,
    /// Write the job's report to this file
    #[arg(long, value_name = "FILE.json")]
    report: Option<PathBuf>,
    /// Replace OUT if it exists
    #[arg(long)]
    overwrite: bool,
}

impl Args {
    fn container(&self) -> Result<Container> {
        let is_manifest = (self.output.extension())
            .is_some_and(|extension| extension == "m3u8" || extension == "mpd");
        match (self.container, Container::of_path(&self.output)) {
            _ if is_manifest => Err(conflict("a package is a folder: name that as OUT, and give --container hls or dash")),
            (Some(given), Some(named)) if given != named => {
                Err(conflict(format_args!("--container is {given}, so {} would be misnamed", self.output.display())))
            }
            (given, named) => given.or(named).ok_or_else(|| {
                conflict("OUT's extension chooses the container, and must be .mp4 or .mkv; for a folder, give --container hls or dash")
            }),
        }
    }
}

pub async fn run(args: Args, signals: Signals) -> Result<()> {
    let started = Instant::now();
    let transcode = Transcode::check(&args)?;
    let report = match &args.server {
        Some(server) => {
            if args.workers.or(args.threads).is_some() {
                progress::note("warning: --workers and --threads have no effect on a server");
            }
            transcode.run_on_server(server, &signals).await?
        }
        None => {
            let codec = &transcode.settings.codec;
            check_encoders(codec.as_slice())?;
            let workers = match (args.workers, args.threads) {
                (None, None) if codec.is_only(Codec::H264) => Parallelism::one_thread_each(),
                (None, None) if transcode.settings.has_target_or_cap() => {
                    Parallelism::for_target_or_cap()
                }
                (workers, threads) => Parallelism::new(workers, threads),
            };
            transcode.run_locally(workers, &signals).await?
        }
    };
    let beside = match report.settings.thumbnails && !report.settings.container.is_package() {
        true => format!(
            " and {}/",
            output::thumbnails_folder(&args.output).display()
        ),
        false => String::new(),
    };
    output::print(format_args!(
        "Wrote {}{beside}\n{}",
        args.output.display(),
        summary(&report, started.elapsed())
    ))
}

/// Refuses a job that this machine's workers would never take.
fn check_encoders(wanted: &[Codec]) -> Result<()> {
    let present = worker::codecs();
    match wanted.iter().find(|codec| !present.contains(codec)) {
        Some(codec) => bail!(
            "this system's FFmpeg cannot encode {codec}: it needs libx264 for h264, and libsvtav1 and libdav1d for av1"
        ),
        None => Ok(()),
    }
}

/// A job whose files have been checked.
struct Transcode {
    input: PathBuf,
    output: Target,
    report: Option<Destination>,
    settings: Settings,
}

/// What a job has put on the server so far.
#[derive(Default)]
struct Submitted {
    source: Option<SourceId>,
    job: Option<JobId>,
}

impl Transcode {
    fn check(args: &Args) -> Result<Self> {
        let (output, container) = (&args.output, args.container()?);
        let settings = args.job.settings(container)?;
        options::check_input(&args.input)?;
        if is_same_file(&args.input, output) {
            bail!(
                "the output {} is the same file as the input",
                output.display()
            );
        }
        if let Some(report) = &args.report
            && (is_same_file(report, &args.input) || is_same_file(report, output))
        {
            bail!(
                "the report {} is the same file as the input or the output",
                report.display()
            );
        }
        Ok(Self {
            input: args.input.clone(),
            output: Target::check(output, &settings, args.overwrite)?,
            report: args
                .report
                .as_deref()
                .map(|report| Destination::check(report, true))
                .transpose()?,
            settings,
        })
    }

    async fn run_locally(&self, workers: Parallelism, signals: &Signals) -> Result<Report> {
        let scratch = Scratch::create()?;
        // A token is needed even on loopback, since other users of this machine can reach the port.
        let token = cluster::random_token();
        let config = cluster::Config {
            database: cluster::Database::Embedded(scratch.path(), Durability::Throwaway),
            store: StoreConfig::Scratch(scratch.path().join("store")),
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            policy: Policy {
                lease: LOCAL_TIMEOUT,
                client_timeout: LOCAL_TIMEOUT,
                // Nobody can open this cluster's dashboard.
                stills: false,
                ..Policy::default()
            },
            tokens: Tokens {
                api: Some(token.clone()),
                worker: Some(cluster::random_token()),
            },
            workers,
            scratch: scratch.path(),
            // No other worker could take the task, so failing on a full disk is better than waiting
            // for space.
            min_free: 0,
        };
        cluster::run(config, async |address| {
            let client = Client::new(&format!("http://{address}"), Some(&token))?;
            signals
                .guard(self.run_job(&client, &mut Submitted::default()))
                .await
        })
        .await
    }

    async fn run_on_server(&self, server: &str, signals: &Signals) -> Result<Report> {
        let client = Client::new(server, options::token(API_TOKEN)?.as_deref())?;
        let mut submitted = Submitted::default();
        let result = signals.guard(self.run_job(&client, &mut submitted)).await;

        // Keep the job as a record, but delete the upload, which only this job used.
        if let Some(source) = submitted.source {
            let cleanup = async {
                if let Some(job) = submitted.job.filter(|_| result.is_err()) {
                    // This is refused if the job has already ended, which is fine.
                    let _ = client.cancel_job(job).await;
                }
                client.delete_source(source).await
            };
            if !matches!(
                tokio::time::timeout(CLEANUP_TIMEOUT, cleanup).await,
                Ok(Ok(()))
            ) {
                progress::note(format_args!(
                    "warning: source {source} could not be removed from the server"
                ));
            }
        }
        result
    }

    async fn run_job(&self, client: &Client, submitted: &mut Submitted) -> Result<Report> {
        let cannot_transcode = || format!("cannot transcode {}", self.input.display());
        client.check_access().await?;
        let source = client
            .upload_source(&self.input, None)
            .await
            .with_context(cannot_transcode)?
            .id;
        submitted.source = Some(source);
        let job = client
            .create_job(&JobRequest::new(source, &self.settings), None)
            .await?
            .id;
        submitted.job = Some(job);
        progress::follow(client, job)
            .await
            .with_context(cannot_transcode)?;

        let report = client.report(job).await?;
        let mut report_file = self.report.as_ref().map(Destination::stage).transpose()?;
        if let Some(file) = &mut report_file {
            file.write(format!("{}\n", serde_json::to_string_pretty(&report)?).as_bytes())?;
        }
        self.output.receive(client, &report).await?;
        report_file.map_or(Ok(()), output::Staged::commit)?;
        Ok(report)
    }
}
