//! A web server whose answers the test chooses.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpListener},
    sync::mpsc::{self, Receiver},
    thread,
};

pub struct Request {
    pub path: String,
    pub headers: HashMap<String, String>,
    pub body: String,
}

pub struct Web {
    pub address: SocketAddr,
    /// Those that have been answered.
    pub requests: Receiver<Request>,
}

/// A whole answer. `head` is the status, and any headers after it.
pub fn answer(head: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

impl Web {
    pub fn start(ip: &str, mut respond: impl FnMut(&Request) -> Vec<u8> + Send + 'static) -> Self {
        let listener = TcpListener::bind((ip, 0)).unwrap();
        let (address, (sender, requests)) = (listener.local_addr().unwrap(), mpsc::channel());
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let mut reader = BufReader::new(&stream);
                let mut lines = (&mut reader).lines().map_while(Result::ok);
                let Some(first) = lines.next() else { continue };
                let headers: HashMap<_, _> = lines
                    .map_while(|line| {
                        line.split_once(": ")
                            .map(|(name, value)| (name.to_owned(), value.to_owned()))
                    })
                    .collect();
                let length = headers
                    .get("content-length")
                    .map_or(0, |length| length.parse().unwrap());
                let mut request = Request {
                    path: first.split(' ').nth(1).unwrap().to_owned(),
                    headers,
                    body: String::new(),
                };
                reader
                    .take(length)
                    .read_to_string(&mut request.body)
                    .unwrap();
                // The client may have had enough, and the test may have ended.
                let _ = (&stream).write_all(&respond(&request));
                let _ = sender.send(request);
            }
        });
        Self { address, requests }
    }
}
