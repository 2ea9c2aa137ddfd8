//! Rate control: chooses a CRF for each mini-GOP, and turns it into QPs and lambdas.
//!
//! | File | Job |
//! |---|---|
//! | `controller` | Combines the goal and the VBV into each mini-GOP's CRF |
//! | `first_pass`, `two_pass` | An average bit rate (ABR) in two passes |
//! | `quality_target` | A mean XPSNR |
//! | `vbv` | A cap on the rate, for any goal |
//! | `forecast` | Predicts a picture's bits at every CRF |
//! | `crf`, `lambda` | From CRF and cutree's importance to QP and lambda |
//! | `settings`, `stats`, `bisect` | What those share |

mod bisect;
mod controller;
pub mod crf;
mod first_pass;
pub mod forecast;
pub mod lambda;
mod quality_target;
mod settings;
mod stats;
mod two_pass;
pub mod vbv;

pub use controller::RateControl;
pub use forecast::{Curve, Forecast, WindowForecast};
pub use lambda::RdParams;
pub use settings::{Cap, Controls, Goal, Outcome};
pub use stats::TrialPicture;
