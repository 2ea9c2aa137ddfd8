//! The lookahead: analyses pictures on small (lowres) copies before they are encoded.
//!
//! It places keyframes at scenecuts, divides the pictures between them into mini-GOPs, finds the
//! vectors that the search starts from, and runs cutree to learn how much later pictures depend on
//! each block. [`Lookahead`] is defined in `state`. A picture passes through `intake`, `mini_gop`
//! and `planning`, which call the algorithms in the other files.

mod aq;
mod costs;
mod cutree;
mod intake;
mod ladder;
mod lowres;
mod mini_gop;
mod motion;
mod planning;
mod scenecut;
mod scroll;
mod second_view;
mod spectrum;
mod state;

pub use ladder::{LadderDecision, LadderLink};
pub use lowres::Lowres;
pub use mini_gop::MAX_REORDER;
pub use motion::vectors;
pub use planning::Window;
pub use scenecut::SceneCutScanner;
pub use state::{Lookahead, LookaheadTask};
