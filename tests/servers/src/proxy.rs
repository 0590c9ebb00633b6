use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

/// A loopback TCP proxy that counts connections and round trips, and can delay or lose a reply.
#[derive(Debug)]
pub struct Proxy {
    port: u16,
    shared: Arc<Shared>,
}

#[derive(Debug, Default)]
struct Shared {
    target_port: AtomicU16,
    connections: AtomicU64,
    round_trips: AtomicU64,
    delay: Mutex<Duration>,
    cuts: AtomicU64,
    marker: Mutex<Option<Vec<u8>>>,
    links: Mutex<Vec<Weak<Link>>>,
    stopped: AtomicBool,
}

/// One client's connection, and ours to the server for it.
#[derive(Debug)]
struct Link {
    client: TcpStream,
    server: TcpStream,
    clients_turn: AtomicBool,
    lose_reply: AtomicBool,
    is_forgotten: AtomicBool,
}

impl Proxy {
    /// Starts one in front of a loopback port.
    pub fn start(target_port: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("no port is free");
        let port = listener.local_addr().expect("it is bound").port();
        let proxy = Self { port, shared: Arc::default() };
        proxy.redirect(target_port);
        let shared = Arc::clone(&proxy.shared);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.stopped.load(SeqCst) {
                    break;
                }
                shared.connections.fetch_add(1, SeqCst);
                // While the server is away, the client sees its connection close.
                let _ = Link::open(client, shared.target_port.load(SeqCst), &shared);
            }
        });
        proxy
    }

    /// The port that clients connect to.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Sends new connections to another loopback port.
    pub fn redirect(&self, target_port: u16) {
        self.shared.target_port.store(target_port, SeqCst);
    }

    /// Adds this much to each round trip, for clients that wait for one reply at a time.
    pub fn delay(&self, delay: Duration) {
        *self.shared.delay.lock().unwrap() = delay;
    }

    /// How many connections clients have opened.
    pub fn connections(&self) -> u64 {
        self.shared.connections.load(SeqCst)
    }

    /// How often, over all connections, a client has sent first or after the server last spoke.
    pub fn round_trips(&self) -> u64 {
        self.shared.round_trips.load(SeqCst)
    }

    /// Once: forwards the next client bytes that hold `marker`, waits for the server's reply,
    /// throws it away and closes that connection.
    pub fn cut_after_write(&self, marker: &[u8]) {
        assert!(!marker.is_empty(), "the marker is empty");
        *self.shared.marker.lock().unwrap() = Some(marker.to_vec());
    }

    /// Throws away all that clients send on the connections that are open now, and tells nobody, as
    /// a load balancer does with idle ones.
    pub fn forget_connections(&self) {
        for link in self.shared.links.lock().unwrap().iter().filter_map(Weak::upgrade) {
            link.is_forgotten.store(true, SeqCst);
        }
    }

    /// How many replies it has thrown away.
    pub fn cuts(&self) -> u64 {
        self.shared.cuts.load(SeqCst)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        // Wakes the listener.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
        for link in self.shared.links.lock().unwrap().iter().filter_map(Weak::upgrade) {
            link.close();
        }
    }
}

impl Link {
    fn open(client: TcpStream, target_port: u16, shared: &Arc<Shared>) -> io::Result<()> {
        let server = TcpStream::connect((Ipv4Addr::LOCALHOST, target_port))?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let link = Arc::new(Self {
            client,
            server,
            clients_turn: true.into(),
            lose_reply: false.into(),
            is_forgotten: false.into(),
        });
        shared.links.lock().unwrap().push(Arc::downgrade(&link));
        for forward in [Self::forward_requests, Self::forward_replies] {
            let (link, shared) = (Arc::clone(&link), Arc::clone(shared));
            thread::spawn(move || {
                let _ = forward(&link, &shared);
                link.close();
            });
        }
        Ok(())
    }

    fn forward_requests(&self, shared: &Shared) -> io::Result<()> {
        let mut buffer = [0; 16 * 1024];
        let mut unmatched = Vec::new();
        loop {
            let bytes = receive(&self.client, &mut buffer)?;
            if self.is_forgotten.load(SeqCst) {
                continue;
            }
            if self.clients_turn.swap(false, SeqCst) {
                shared.round_trips.fetch_add(1, SeqCst);
                let delay = *shared.delay.lock().unwrap();
                thread::sleep(delay);
            }
            // A link that is being cut must not use up the next marker, which would then cut nothing.
            if !self.lose_reply.load(SeqCst) && shared.take_marker(&mut unmatched, bytes) {
                self.lose_reply.store(true, SeqCst);
            }
            (&self.server).write_all(bytes)?;
        }
    }

    fn forward_replies(&self, shared: &Shared) -> io::Result<()> {
        let mut buffer = [0; 16 * 1024];
        loop {
            let bytes = receive(&self.server, &mut buffer)?;
            if self.lose_reply.load(SeqCst) {
                shared.cuts.fetch_add(1, SeqCst);
                return Ok(());
            }
            self.clients_turn.store(true, SeqCst);
            (&self.client).write_all(bytes)?;
        }
    }

    fn close(&self) {
        let _ = self.client.shutdown(Shutdown::Both);
        let _ = self.server.shutdown(Shutdown::Both);
    }
}

impl Shared {
    /// Whether `bytes` complete the marker, which is then used up. `unmatched` keeps enough of
    /// the stream to find a marker that is split between two reads.
    fn take_marker(&self, unmatched: &mut Vec<u8>, bytes: &[u8]) -> bool {
        let found = |marker: &mut Vec<u8>| {
            unmatched.extend_from_slice(bytes);
            let found = unmatched.windows(marker.len()).any(|window| window == marker);
            unmatched.drain(..unmatched.len().saturating_sub(marker.len() - 1));
            found
        };
        self.marker.lock().unwrap().take_if(found).is_some()
    }
}

/// The next bytes; the end of the stream is an error.
fn receive<'a>(mut stream: &TcpStream, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    match stream.read(buffer)? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        length => Ok(&buffer[..length]),
    }
}
