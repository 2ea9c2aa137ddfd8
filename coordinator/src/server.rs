//! Accepts connections, and speaks HTTP/1 on each within a fixed amount of memory.

use std::pin::pin;

use axum::{Router, serve::Listener};
use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// Bounds a connection's buffers, and so the head of a request. The default is six times as much.
const BUFFER: usize = 64 << 10;

/// Serves until `shutdown` is cancelled and the requests that are under way have been answered.
pub async fn serve(mut listener: TcpListener, router: Router, shutdown: &CancellationToken) {
    let connections = TaskTracker::new();
    // Unlike the listener's own `accept`, axum's waits out a shortage of file descriptors.
    while let Some((stream, _)) = shutdown
        .run_until_cancelled(Listener::accept(&mut listener))
        .await
    {
        connections.spawn(converse(stream, router.clone(), shutdown.clone()));
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn converse(stream: TcpStream, router: Router, shutdown: CancellationToken) {
    // Most exchanges are a header and a small body, which Nagle's algorithm would hold back.
    drop(stream.set_nodelay(true));
    let connection = http1::Builder::new()
        .max_buf_size(BUFFER)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    let mut connection = pin!(connection);
    let outcome = match shutdown.run_until_cancelled(connection.as_mut()).await {
        Some(outcome) => outcome,
        None => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = outcome {
        tracing::debug!("a connection broke: {error}");
    }
}
