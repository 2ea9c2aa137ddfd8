//! What a coordinator talks to, all on loopback and started by the test itself.

pub mod proxy;
pub mod s3;
pub mod web;
pub mod worker;
