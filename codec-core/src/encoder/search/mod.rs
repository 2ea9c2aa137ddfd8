//! Mode decision: chooses the coding units, predictions and levels of each CTU by RDO
//! (rate-distortion optimisation).
//!
//! The quadtree is searched from the largest unit down. In each node, candidates are ranked by
//! SATD, and only the best get *full RDO*: a transform, RDOQ and a count of their bits. Gates leave
//! out the steps that are unlikely to repay their time.
//!
//! A cost is always in bits: the rate, plus the distortion over lambda. Rates come from
//! the CABAC contexts as they stand at the start of the CTU. [`Search`] is defined in `state`, and
//! most other files add methods to it, starting from `tree`.

mod blocks;
mod candidate;
mod commit;
mod distortion;
mod gates;
mod inter;
mod intra;
mod lambdas;
mod level_costs;
mod merge;
mod motion;
mod motion_rdo;
mod mv_cost;
mod node;
mod partitions;
mod predictions;
mod prefetch;
mod rdoq;
mod state;
mod transforms;
mod tree;
mod whole_samples;

pub use state::Search;
