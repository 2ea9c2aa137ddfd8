//! The HTTP/1 server: accepts connections, and serves each within a fixed amount of memory.

use std::{io, net::SocketAddr, pin::pin, time::Duration};

use axum::{Router, serve::Listener};
use futures_util::future::BoxFuture;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// The size limit of a connection's buffers, and so of a request's headers. Hyper's default is six
/// times as much.
const BUFFER: usize = 64 << 10;

/// The listen backlog: enough for all workers of a large cluster to connect at once after a restart.
const BACKLOG: u32 = 4096;

/// A client that stops reading is allowed this many times the client timeout, since it may be a
/// paused player.
const READ_STALL_FACTOR: u32 = 10;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Serves until `shutdown` is cancelled and the requests in flight have been answered. A connection
/// is closed if the headers of its next request take longer than `timeout`.
///
/// The future is boxed so that it is compiled in this crate, and not in the caller's.
pub fn serve(
    listener: TcpListener,
    router: Router,
    timeout: Duration,
    shutdown: &CancellationToken,
) -> BoxFuture<'_, ()> {
    Box::pin(accept(listener, router, timeout, shutdown))
}

async fn accept(
    mut listener: TcpListener,
    router: Router,
    timeout: Duration,
    shutdown: &CancellationToken,
) {
    let connections = TaskTracker::new();
    // Unlike Tokio's `accept`, axum's waits and retries when the process is out of file descriptors.
    while let Some((stream, _)) = shutdown
        .run_until_cancelled(Listener::accept(&mut listener))
        .await
    {
        connections.spawn(serve_connection(
            stream,
            router.clone(),
            timeout,
            shutdown.clone(),
        ));
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn serve_connection(
    stream: TcpStream,
    router: Router,
    timeout: Duration,
    shutdown: CancellationToken,
) {
    // Most exchanges are a header and a small body, which Nagle's algorithm would hold back.
    drop(stream.set_nodelay(true));
    #[cfg(target_os = "linux")]
    drop(socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(READ_STALL_FACTOR * timeout)));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(timeout)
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
