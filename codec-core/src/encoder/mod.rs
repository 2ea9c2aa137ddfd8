//! The encoder: every decision, and nothing normative.
//!
//! Imports run one way. A module imports only from those further down this table, so a type that
//! two modules share lives below both.
//!
//! | Module | Job |
//! |---|---|
//! | `api`, `control` | The public handles |
//! | `pipeline` | Connects the stages |
//! | `engine` | The traits through which the handles reach the pipeline |
//! | `threads` | Runs picture jobs on threads |
//! | `picture` | Encodes one picture: the DPB, rows of CTUs, the wavefront |
//! | `search`, `filter` | Mode decision and RDO; MCTF and the choice of SAO |
//! | `lookahead` | Scenecuts, mini-GOPs, motion on lowres pictures, cutree |
//! | `rate` | CRF to QP, VBV, first pass, two-pass, quality target |
//! | `shared` | The types that the stages hand to each other |
//!
//! Within a folder, too, no files import each other in a circle.

mod api;
pub mod control;
mod engine;
mod filter;
mod lookahead;
mod picture;
mod pipeline;
mod rate;
mod search;
mod shared;
mod threads;

pub use api::Encoder;
pub(crate) use engine::{Engine, SceneCutEngine, Setup};
pub(crate) use lookahead::SceneCutScanner;
pub(crate) use pipeline::Pipeline;
pub use shared::Packet;
