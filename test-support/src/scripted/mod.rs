//! An in-process directory that can be told to behave like Microsoft's, or to misbehave.

mod tree;

use std::sync::{Arc, Mutex, MutexGuard};

use futures_util::{SinkExt, StreamExt};
use ldap3_proto::LdapCodec;
use ldap3_proto::proto::{LdapBindResponse, LdapMsg, LdapOp, LdapResult, LdapResultCode};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_util::codec::Framed;

pub use tree::Tree;

use super::RUNTIME;

/// What to send in answer to one request.
pub enum Answer {
    Send(Vec<LdapMsg>),
    /// Sends these, and closes the connection.
    Cut(Vec<LdapMsg>),
    /// Sends these, and then nothing more.
    Stall(Vec<LdapMsg>),
    Raw(Vec<u8>),
}

type Script = Box<dyn FnMut(&LdapMsg, Vec<LdapMsg>) -> Answer + Send>;

struct Shared {
    tree: Mutex<Tree>,
    script: Mutex<Script>,
}

pub struct Scripted {
    pub address: std::net::SocketAddr,
    shared: Arc<Shared>,
    server: tokio::task::JoinHandle<()>,
}

impl Scripted {
    pub fn start(ldif: &str) -> Self {
        let script: Script = Box::new(|_, right| Answer::Send(right));
        let shared = Arc::new(Shared { tree: Tree::parse(ldif).into(), script: script.into() });
        let (listener, state) = (super::listen(), shared.clone());
        let address = listener.local_addr().unwrap();
        let server = RUNTIME.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(serve(socket, state.clone()));
            }
        });
        Self { address, shared, server }
    }

    pub fn tree(&self) -> MutexGuard<'_, Tree> {
        self.shared.tree.lock().unwrap()
    }

    /// `script` gets each request with its right answer, and decides what is sent.
    pub fn script(&self, script: impl FnMut(&LdapMsg, Vec<LdapMsg>) -> Answer + Send + 'static) {
        *self.shared.script.lock().unwrap() = Box::new(script);
    }

    pub fn behave(&self) {
        self.script(|_, right| Answer::Send(right));
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.server.abort();
    }
}

pub fn result(code: LdapResultCode) -> LdapResult {
    LdapResult { code, matcheddn: String::new(), message: String::new(), referral: Vec::new() }
}

pub fn reply(to: &LdapMsg, op: LdapOp) -> LdapMsg {
    LdapMsg { msgid: to.msgid, op, ctrl: Vec::new() }
}

async fn serve(socket: TcpStream, shared: Arc<Shared>) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    let mut peer = Framed::new(socket, LdapCodec::new(Some(16 << 20), None));
    while let Some(request) = peer.next().await.transpose()? {
        let right = match &request.op {
            // Any password will do. Microsoft's server, too, takes an empty one.
            LdapOp::BindRequest(_) => vec![reply(
                &request,
                LdapOp::BindResponse(LdapBindResponse {
                    res: result(LdapResultCode::Success),
                    saslcreds: None,
                }),
            )],
            LdapOp::SearchRequest(search) => shared.tree.lock().unwrap().search(&request, search),
            _ => return Ok(()),
        };
        let mut answer = shared.script.lock().unwrap()(&request, right);
        match &mut answer {
            Answer::Raw(bytes) => peer.get_mut().write_all(bytes).await?,
            Answer::Send(messages) | Answer::Cut(messages) | Answer::Stall(messages) => {
                peer.send_all(&mut futures_util::stream::iter(messages.drain(..).map(Ok))).await?;
            }
        }
        match answer {
            Answer::Cut(_) => break,
            Answer::Stall(_) => while let Some(Ok(_)) = peer.next().await {},
            _ => {}
        }
    }
    Ok(())
}
