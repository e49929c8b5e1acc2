//! A TCP proxy that counts requests and searches, cuts connections, or adds TLS.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::RUNTIME;
use super::certificate::Identity;
use super::directory::Directory;

#[derive(Default)]
pub struct Counts {
    pub connections: AtomicUsize,
    pub requests: AtomicUsize,
    pub under_way: AtomicUsize,
    pub most_at_once: AtomicUsize,
    pub slowest_ms: AtomicUsize,
    pub binds: AtomicUsize,
    pub searches: AtomicUsize,
    pub entries: AtomicUsize,
    pub reply_bytes: AtomicUsize,
    /// By connection.
    pub replies: Mutex<Vec<Vec<u8>>>,
    /// Each connection is cut after this many bytes of replies, unless it is 0.
    pub cut_at: AtomicUsize,
}

pub struct Proxy {
    pub address: SocketAddr,
    pub counts: Arc<Counts>,
    _stop: DropGuard,
}

impl Proxy {
    /// For unencrypted LDAP.
    pub fn ldap(to: SocketAddr) -> Self {
        Self::start(move |client, counts| async move {
            let mut server = TcpStream::connect(to).await?;
            server.set_nodelay(true)?;
            let ((from_client, to_client), (from_server, to_server)) =
                (client.into_split(), server.split());
            let mut left = counts.cut_at.load(SeqCst).wrapping_sub(1).saturating_add(1);
            let requests = forward(from_client, to_server, |message, operation| {
                counts.binds.fetch_add(usize::from(operation == 0x60), SeqCst);
                counts.searches.fetch_add(usize::from(operation == 0x63), SeqCst);
                message.len()
            });
            let replies = forward(from_server, to_client, |message, operation| {
                counts.entries.fetch_add(usize::from(operation == 0x64), SeqCst);
                counts.reply_bytes.fetch_add(message.len(), SeqCst);
                let allowed = left.min(message.len());
                left -= allowed;
                allowed
            });
            tokio::select! { ended = requests => ended, ended = replies => ended }
        })
    }

    /// For unencrypted HTTP, where a connection has one request under way at a time.
    pub fn http(to: SocketAddr) -> Self {
        Self::start(move |mut client, counts| async move {
            let mut server = TcpStream::connect(to).await?;
            server.set_nodelay(true)?;
            let (mut request, mut reply, mut asked) = (vec![0; 1 << 16], vec![0; 1 << 16], None);
            loop {
                tokio::select! {
                    length = client.read(&mut request) => match length? {
                        0 => return Ok(()),
                        length => {
                            asked.get_or_insert_with(|| {
                                counts.most_at_once.fetch_max(counts.under_way.fetch_add(1, SeqCst) + 1, SeqCst);
                                std::time::Instant::now()
                            });
                            server.write_all(&request[..length]).await?;
                        }
                    },
                    length = server.read(&mut reply) => match length? {
                        0 => return Ok(()),
                        length => {
                            if let Some(asked) = asked.take() {
                                counts.under_way.fetch_sub(1, SeqCst);
                                counts.requests.fetch_add(1, SeqCst);
                                counts.slowest_ms.fetch_max(asked.elapsed().as_millis() as usize, SeqCst);
                            }
                            client.write_all(&reply[..length]).await?;
                        }
                    },
                }
            }
        })
    }

    /// Serves TLS in front of any server.
    pub fn tls(
        to: SocketAddr,
        identity: &Identity,
        version: &'static rustls::SupportedProtocolVersion,
    ) -> Self {
        let acceptor = acceptor(identity, version);
        Self::start(move |client, _| {
            let accepted = acceptor.accept(client);
            async move {
                tokio::io::copy_bidirectional(
                    &mut accepted.await?,
                    &mut TcpStream::connect(to).await?,
                )
                .await
                .map(drop)
            }
        })
    }

    /// Ends TLS as `identity`, and starts it again to the directory, as a load balancer may. It has
    /// the directory's IP address, and so its name in Kerberos.
    pub fn tls_both_ways(directory: &Directory, identity: &Identity) -> Self {
        let to: SocketAddr = directory.ldaps().trim_start_matches("ldaps://").parse().unwrap();
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(directory.ca_file()).unwrap()).unwrap();
        let config = rustls::ClientConfig::builder_with_provider(super::crypto())
            .with_safe_default_protocol_versions()
            .unwrap();
        let connector = TlsConnector::from(Arc::new(
            config.with_root_certificates(roots).with_no_client_auth(),
        ));
        let acceptor = acceptor(identity, &rustls::version::TLS13);
        Self::start_at((to.ip(), 0), move |client, _| {
            let (accepted, connector) = (acceptor.accept(client), connector.clone());
            async move {
                let mut server =
                    connector.connect(to.ip().into(), TcpStream::connect(to).await?).await?;
                tokio::io::copy_bidirectional(&mut accepted.await?, &mut server).await.map(drop)
            }
        })
    }

    /// For LDAP that Kerberos encrypts. It has the server's IP address, and keeps the replies.
    pub fn sealed(to: SocketAddr) -> Self {
        Self::start_at((to.ip(), 0), move |mut client, counts| async move {
            let mut server = TcpStream::connect(to).await?;
            server.set_nodelay(true)?;
            let ((mut from_client, mut to_client), (from_server, mut to_server)) =
                (client.split(), server.split());
            let mut from_server = from_server
                .take((counts.cut_at.load(SeqCst) as u64).wrapping_sub(1).saturating_add(1));
            let replies = async {
                let mut reply = vec![0; 1 << 16];
                let number = {
                    let mut all = counts.replies.lock().unwrap();
                    all.push(Vec::new());
                    all.len() - 1
                };
                while let length @ 1.. = from_server.read(&mut reply).await? {
                    counts.replies.lock().unwrap()[number].extend(&reply[..length]);
                    to_client.write_all(&reply[..length]).await?;
                }
                Ok(())
            };
            tokio::select! {
                ended = tokio::io::copy(&mut from_client, &mut to_server) => ended.map(drop),
                ended = replies => ended,
            }
        })
    }

    /// Accepts connections and never answers.
    pub fn silent() -> Self {
        Self::start(|mut client, _| async move {
            tokio::io::copy(&mut client, &mut tokio::io::sink()).await.map(drop)
        })
    }

    fn start<F: Future<Output = std::io::Result<()>> + Send + 'static>(
        serve: impl Fn(TcpStream, Arc<Counts>) -> F + Send + 'static,
    ) -> Self {
        Self::start_at((Ipv4Addr::LOCALHOST, 0), serve)
    }

    pub(crate) fn start_at<F: Future<Output = std::io::Result<()>> + Send + 'static>(
        address: impl Into<SocketAddr>,
        serve: impl Fn(TcpStream, Arc<Counts>) -> F + Send + 'static,
    ) -> Self {
        let listener = RUNTIME.block_on(TcpListener::bind(address.into())).unwrap();
        let stop = CancellationToken::new();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            counts: Arc::default(),
            _stop: stop.clone().drop_guard(),
        };
        let counts = proxy.counts.clone();
        RUNTIME.spawn(stop.clone().run_until_cancelled_owned(async move {
            while let Ok((client, _)) = listener.accept().await {
                counts.connections.fetch_add(1, SeqCst);
                client.set_nodelay(true).unwrap();
                tokio::spawn(stop.clone().run_until_cancelled_owned(serve(client, counts.clone())));
            }
        }));
        proxy
    }
}

fn acceptor(
    identity: &Identity,
    version: &'static rustls::SupportedProtocolVersion,
) -> TlsAcceptor {
    let provider = super::crypto();
    let key = provider
        .key_provider
        .load_private_key(PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).unwrap())
        .unwrap();
    let certified = CertifiedKey::new(
        vec![CertificateDer::from_pem_slice(identity.certificate.as_bytes()).unwrap()],
        key,
    );
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[version])
        .unwrap();
    TlsAcceptor::from(Arc::new(
        config
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified))),
    ))
}

/// Reads a count and sets it back to zero.
pub fn take(count: &AtomicUsize) -> usize {
    count.swap(0, SeqCst)
}

/// Passes on as many bytes of each message as `allow` says, and ends after a short one.
async fn forward(
    from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut allow: impl FnMut(&[u8], u8) -> usize,
) -> std::io::Result<()> {
    let mut from = tokio::io::BufReader::new(from);
    loop {
        let (message, body) = read_message(&mut from).await?;
        let allowed = allow(&message, message[body + 2 + usize::from(message[body + 1])]);
        to.write_all(&message[..allowed]).await?;
        if allowed < message.len() {
            return Ok(());
        }
    }
}

/// One LDAP message as it was sent, and where its content starts.
pub(crate) async fn read_message(
    from: &mut (impl AsyncRead + Unpin),
) -> std::io::Result<(Vec<u8>, usize)> {
    let mut message = vec![from.read_u8().await?, from.read_u8().await?];
    let (mut length, digits) =
        if message[1] < 0x80 { (message[1].into(), 0) } else { (0, message[1] & 0x7f) };
    for _ in 0..digits {
        message.push(from.read_u8().await?);
        length = length << 8 | usize::from(message[message.len() - 1]);
    }
    let body = message.len();
    message.resize(body + length, 0);
    from.read_exact(&mut message[body..]).await?;
    Ok((message, body))
}
