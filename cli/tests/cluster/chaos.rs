//! Seeded faults against real processes. `CHAOS_FAULTS` lengthens the run, and `CHAOS_SEED` varies it.

use std::{
    collections::BTreeMap,
    env, fs,
    sync::{Arc, Mutex},
    thread::sleep,
    time::Duration,
};

use fastrand::Rng;
use nix::sys::signal::Signal;

use crate::{
    peers::proxy::Proxy,
    support::{Process, Sandbox, Server},
};

const LEASE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillWorker,
    StopWorker,
    FreezeWorker,
    KillCoordinator,
    KillPostgres,
    CutNetwork,
    CorruptChunk,
}

const FAULTS: [Fault; 7] = [
    Fault::KillWorker,
    Fault::StopWorker,
    Fault::FreezeWorker,
    Fault::KillCoordinator,
    Fault::KillPostgres,
    Fault::CutNetwork,
    Fault::CorruptChunk,
];

struct Cluster<'a> {
    sandbox: &'a Sandbox,
    /// Each with a network of its own to the coordinators.
    workers: Vec<(Process, Proxy)>,
    coordinators: Vec<Server<'a>>,
    backends: Arc<Mutex<Vec<String>>>,
    /// Holds Postgres, which dies with it, and takes the jobs.
    host: Server<'a>,
}

fn flags() -> String {
    format!("--lease-seconds {}", LEASE.as_secs())
}

impl<'a> Cluster<'a> {
    fn start(sandbox: &'a Sandbox) -> Self {
        let mut cluster = Self {
            sandbox,
            workers: Vec::new(),
            coordinators: Vec::new(),
            backends: Arc::default(),
            host: sandbox.serve(&format!("--workers 0 {}", flags())),
        };
        (0..2).for_each(|_| cluster.add_coordinator());
        (0..3).for_each(|_| cluster.add_worker());
        cluster
    }

    fn add_coordinator(&mut self) {
        let mut command = self.sandbox.reelmill(&format!(
            "coordinator --listen 127.0.0.5:0 --store data/store {}",
            flags()
        ));
        let server = self
            .sandbox
            .start_server(command.env("DATABASE_URL", self.sandbox.database_url()));
        self.coordinators.push(server);
        let address = |server: &Server| server.url.trim_start_matches("http://").to_owned();
        *self.backends.lock().unwrap() = self.coordinators.iter().map(address).collect();
    }

    fn add_worker(&mut self) {
        let proxy = Proxy::start(self.backends.clone());
        let arguments = format!(
            "worker --coordinator http://{} --slots 1 --threads 1",
            proxy.address
        );
        self.workers.push((
            self.sandbox.spawn(&mut self.sandbox.reelmill(&arguments)),
            proxy,
        ));
    }

    /// Returns whether there was anything to inflict it on.
    fn inflict(&mut self, fault: Fault, rng: &mut Rng) -> bool {
        // About half of them outlast a lease.
        let outage = LEASE.mul_f64(rng.f64() * 2.0);
        let (worker, coordinator, choice) = (rng.usize(..3), rng.usize(..2), rng.usize(..));
        match fault {
            Fault::KillWorker | Fault::StopWorker => {
                let signal = if fault == Fault::KillWorker {
                    Signal::SIGKILL
                } else {
                    Signal::SIGTERM
                };
                self.workers.remove(worker).0.stop(signal);
                self.add_worker();
            }
            Fault::FreezeWorker => {
                self.workers[worker].0.signal(Signal::SIGSTOP);
                sleep(outage);
                self.workers[worker].0.signal(Signal::SIGCONT);
            }
            Fault::KillCoordinator => {
                self.coordinators
                    .remove(coordinator)
                    .process
                    .stop(Signal::SIGKILL);
                self.add_coordinator();
            }
            Fault::KillPostgres => {
                self.host.process.stop(Signal::SIGKILL);
                self.host = self.sandbox.serve(&format!("--workers 0 {}", flags()));
            }
            Fault::CutNetwork => {
                self.workers[worker].1.cut(true);
                sleep(outage);
                self.workers[worker].1.cut(false);
            }
            Fault::CorruptChunk => {
                // One that has been recorded and has yet to be stitched.
                let keys = self.sandbox.sql(
                    "SELECT result->'encode'->'chunk'->>'key' FROM tasks t JOIN jobs j ON j.id = job_id
                     WHERE kind = 'encode' AND t.state = 'done' AND phase = 'encode'",
                );
                let Some(key) = keys.lines().nth(choice % keys.lines().count().max(1)) else {
                    return false;
                };
                let path = self.sandbox.path(&format!("data/store/{key}"));
                let Ok(mut bytes) = fs::read(&path) else {
                    return false;
                };
                let place = choice % bytes.len();
                bytes[place] ^= 0x40;
                return fs::write(path, bytes).is_ok();
            }
        }
        true
    }
}

#[test]
fn no_job_is_lost_and_every_output_has_the_bytes_of_a_calm_run() {
    let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let (count, seed) = (
        number("CHAOS_FAULTS", FAULTS.len()),
        number("CHAOS_SEED", 1),
    );
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(seed as u64));
    sandbox.video("in.mp4", 12);
    let mut cluster = Cluster::start(&sandbox);
    let source = cluster.host.upload("in.mp4");
    let calm = cluster.host.output(&cluster.host.submit(&source));

    let (mut jobs, mut deck, mut tally) = (Vec::new(), Vec::new(), BTreeMap::new());
    for _ in 0..count {
        if deck.is_empty() {
            deck.extend(FAULTS);
            rng.shuffle(&mut deck);
        }
        let fault = deck.pop().unwrap();
        loop {
            // Every fault meets work that is under way.
            let unfinished = cluster
                .host
                .curl("GET /v1/jobs?state=queued,running", &[])
                .json(200);
            for _ in unfinished["jobs"].as_array().unwrap().len()..2 {
                jobs.push(cluster.host.submit(&source));
            }
            sleep(Duration::from_millis(rng.u64(..600)));
            if cluster.inflict(fault, &mut rng) {
                break;
            }
        }
        *tally.entry(fault).or_insert(0) += 1;
    }
    for job in &jobs {
        assert!(
            cluster.host.output(job) == calm,
            "job {job} with seed {seed}"
        );
    }
    let repeated = sandbox.sql("SELECT count(*) FROM tasks WHERE attempt > 1");
    assert_ne!(repeated, "0", "no fault disturbed any task");
    println!(
        "{} jobs and {repeated} repeated tasks through {tally:?}",
        jobs.len()
    );
}
