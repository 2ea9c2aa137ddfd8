//! End-to-end tests: the real binary, on real Postgres and FFmpeg, over HTTP on loopback.

mod api;
mod children;
mod decode;
mod encode;
mod leases;
mod real_files;
mod servers;
mod stereo;
mod support;
mod transcode;
