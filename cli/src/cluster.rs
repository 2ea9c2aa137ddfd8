//! A whole cluster in one process: Postgres, a coordinator, and workers that reach it over HTTP.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use anyhow::{Result, anyhow};
use coordinator::{Coordinator, DatabaseOptions, Policy, StoreConfig, Tokens};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use worker::WorkerConfig;

use crate::{
    machine::Parallelism,
    postgres::{Durability, Postgres},
};

pub enum Database<'a> {
    /// An embedded Postgres, with its files in this folder.
    Embedded(&'a Path, Durability),
    External(Box<DatabaseOptions>),
}

pub struct Config<'a> {
    pub database: Database<'a>,
    pub store: StoreConfig,
    pub listen: SocketAddr,
    pub policy: Policy,
    pub tokens: Tokens,
    /// Each of its `tasks` becomes one worker with one slot.
    pub workers: Parallelism,
    /// Holds the workers' temporary files.
    pub scratch: &'a Path,
    /// The bytes that must be free there for a worker to take a task.
    pub min_free: u64,
}

/// Starts the cluster, runs `work` with the coordinator's address, and stops the cluster whatever
/// the outcome. `work` is cancelled if a part of the cluster fails.
///
/// Signals are not handled while the database starts, which is brief and cannot be interrupted
/// cleanly. After that, `work` must handle them.
pub async fn run<T>(
    config: Config<'_>,
    work: impl AsyncFnOnce(SocketAddr) -> Result<T>,
) -> Result<T> {
    config.tokens.check(config.listen)?;
    let (database, mut postgres) = match config.database {
        Database::Embedded(folder, durability) => {
            let postgres = Postgres::start(folder, durability).await?;
            (postgres.options(), Some(postgres))
        }
        Database::External(options) => (*options, None),
    };
    let (mut coordinator, mut workers) = (Group::default(), Group::default());
    let result = async {
        let started = Coordinator::start(coordinator::Config {
            database,
            store: config.store,
            listen: config.listen,
            policy: config.policy,
            tokens: config.tokens.clone(),
        })
        .await?;
        let address = started.address();
        let stop = coordinator.stop.clone();
        coordinator.running.spawn(async {
            started.run(stop).await;
            Ok(())
        });

        for number in 1..=config.workers.tasks {
            let worker = WorkerConfig {
                coordinator: format!("http://{}", reachable(address)),
                token: config.tokens.worker.clone(),
                name: format!("local-{number}"),
                slots: 1,
                threads: config.workers.threads,
                stall: Duration::from_secs(worker::STALL_SECONDS),
                drain: Duration::ZERO,
                scratch: config.scratch.to_owned(),
                min_free: config.min_free,
            };
            let stop = workers.stop.clone();
            workers
                .running
                .spawn(async { Ok(worker::run(worker, stop).await?) });
        }
        tokio::select! {
            biased;
            result = work(address) => result,
            Some(error) = async { Some(postgres.as_mut()?.failure().await) } => Err(error),
            error = coordinator.failure() => Err(error.context("the coordinator stopped")),
            error = workers.failure() => Err(error.context("a worker stopped")),
        }
    }
    .await;
    // Workers need the coordinator to stop cleanly, and the coordinator needs Postgres.
    workers.shut_down().await;
    coordinator.shut_down().await;
    if let Some(postgres) = postgres {
        postgres.stop().await;
    }
    result
}

/// A token for the cluster's own processes, which no person needs to know.
pub fn random_token() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

/// The address to connect to for a listen address: loopback in place of `0.0.0.0` or `::`.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Tokio tasks that run until they are told to stop.
#[derive(Default)]
struct Group {
    running: JoinSet<Result<()>>,
    stop: CancellationToken,
}

impl Group {
    /// Waits for one of the tasks to end by itself, and returns the cause.
    async fn failure(&mut self) -> anyhow::Error {
        match self.running.join_next().await {
            Some(Ok(Ok(()))) => anyhow!("it gave no reason"),
            Some(Ok(Err(error))) => error,
            Some(Err(panic)) => panic.into(),
            None => std::future::pending().await,
        }
    }

    async fn shut_down(mut self) {
        self.stop.cancel();
        while self.running.join_next().await.is_some() {}
    }
}
