//! For each release, a program that was written against its API. See `docs/releases.md`.
//!
//! These programs are frozen. If one stops compiling or passing, mend the library.

#![allow(deprecated, reason = "a released name may be deprecated, but stays")]

mod e22688f;
