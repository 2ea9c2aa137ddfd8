//! A load balancer in front of coordinators, whose network can be cut.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    runtime::Runtime,
    sync::watch,
};

pub struct Proxy {
    pub address: SocketAddr,
    is_cut: watch::Sender<bool>,
    _runtime: Runtime,
}

impl Proxy {
    /// Each connection goes to the next of the `backends` that takes it.
    pub fn start(backends: Arc<Mutex<Vec<String>>>) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (address, (is_cut, state)) = (listener.local_addr().unwrap(), watch::channel(false));
        runtime.spawn(async move {
            for turn in 0.. {
                let (mut client, _) = listener.accept().await.unwrap();
                let (mut state, backends) = (state.clone(), backends.lock().unwrap().clone());
                let relay = async move {
                    for backend in backends.iter().cycle().skip(turn).take(backends.len()) {
                        if let Ok(mut server) = TcpStream::connect(backend).await {
                            // An end that breaks off is what is being tried.
                            let _ = copy_bidirectional(&mut client, &mut server).await;
                            return;
                        }
                    }
                };
                tokio::spawn(async move {
                    tokio::select! {
                        biased;
                        _ = state.wait_for(|&is_cut| is_cut) => {}
                        () = relay => {}
                    }
                });
            }
        });
        Self {
            address,
            is_cut,
            _runtime: runtime,
        }
    }

    /// While it is cut, connections are dropped in whatever they are doing.
    pub fn cut(&self, is_cut: bool) {
        self.is_cut.send_replace(is_cut);
    }
}
