//! A proxy that rewrites searches and their answers, so that a real server acts like another product.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use ldap3_proto::LdapCodec;
use ldap3_proto::proto::{LdapFilter, LdapMsg, LdapOp, LdapSearchRequest};
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

use super::proxy::{Counts, Proxy, read_message};

/// How a product differs from the server behind the relay.
pub(crate) trait Product: Send + Sync + 'static {
    /// Changes a test in a filter before the server gets it.
    fn rewrite_test(&self, _attribute: &str, _test: &mut LdapFilter) {}

    /// Changes the server's whole answer to a search. Its last part is the result.
    fn rewrite_answer(&self, search: &LdapSearchRequest, answer: &mut Vec<LdapOp>);
}

impl Proxy {
    /// For unencrypted LDAP. An answer is sent only when it is complete, so nothing is ever pushed.
    pub(crate) fn relay(at: SocketAddr, to: SocketAddr, product: impl Product) -> Self {
        let product = Arc::new(product);
        Self::start_at(at, move |client, counts| serve(client, to, product.clone(), counts))
    }
}

async fn serve(
    mut client: TcpStream,
    to: SocketAddr,
    product: Arc<impl Product>,
    counts: Arc<Counts>,
) -> io::Result<()> {
    let mut server = TcpStream::connect(to).await?;
    server.set_nodelay(true)?;
    let ((from_client, mut to_client), (from_server, mut to_server)) =
        (client.split(), server.split());
    let (mut from_client, mut from_server) =
        (BufReader::new(from_client), BufReader::new(from_server));
    // By message id: each search under way, and its answer so far.
    let searches = Mutex::new(HashMap::<i32, (LdapSearchRequest, Vec<LdapOp>)>::new());

    let requests = async {
        loop {
            let (mut bytes, _) = read_message(&mut from_client).await?;
            if let Some(mut message) = decode(&bytes)
                && let LdapOp::SearchRequest(search) = &mut message.op
            {
                counts.searches.fetch_add(1, SeqCst);
                searches.lock().unwrap().insert(message.msgid, (search.clone(), Vec::new()));
                let original = search.filter.clone();
                rewrite_filter(&*product, &mut search.filter);
                if search.filter != original {
                    bytes = encode([message]);
                }
            }
            to_server.write_all(&bytes).await?;
        }
    };
    let replies = async {
        loop {
            let (mut bytes, _) = read_message(&mut from_server).await?;
            if let Some(LdapMsg { msgid, op, ctrl }) = decode(&bytes)
                && let Some((search, answer)) = searches.lock().unwrap().get_mut(&msgid)
            {
                let is_complete = matches!(op, LdapOp::SearchResultDone(_));
                answer.push(op);
                if !is_complete {
                    continue;
                }
                product.rewrite_answer(search, answer);
                let result = LdapMsg { msgid, op: answer.pop().unwrap(), ctrl };
                let entries = answer.drain(..).map(|op| LdapMsg { msgid, op, ctrl: Vec::new() });
                bytes = encode(entries.chain([result]));
            }
            to_client.write_all(&bytes).await?;
        }
    };
    tokio::select! { ended = requests => ended, ended = replies => ended }
}

fn rewrite_filter(product: &impl Product, filter: &mut LdapFilter) {
    let attribute = match filter {
        LdapFilter::And(parts) | LdapFilter::Or(parts) => {
            return parts.iter_mut().for_each(|part| rewrite_filter(product, part));
        }
        LdapFilter::Not(inner) => return rewrite_filter(product, inner),
        LdapFilter::Extensible(test) => test.type_.clone().unwrap_or_default(),
        LdapFilter::Present(name)
        | LdapFilter::Equality(name, _)
        | LdapFilter::Substring(name, _)
        | LdapFilter::GreaterOrEqual(name, _)
        | LdapFilter::LessOrEqual(name, _)
        | LdapFilter::Approx(name, _) => name.clone(),
    };
    product.rewrite_test(&attribute, filter);
}

/// A test that every entry passes.
pub(crate) fn always() -> LdapFilter {
    LdapFilter::Present("objectClass".into())
}

/// A test that no entry passes, so that its negation passes all.
pub(crate) fn never() -> LdapFilter {
    LdapFilter::Equality("cn".into(), "no entry has this name".into())
}

fn codec() -> LdapCodec {
    LdapCodec::new(Some(16 << 20), None)
}

/// `None` for what the codec does not know, such as a filter with a binary value. That passes unchanged.
fn decode(bytes: &[u8]) -> Option<LdapMsg> {
    codec().decode(&mut bytes.into()).ok().flatten()
}

fn encode(messages: impl IntoIterator<Item = LdapMsg>) -> Vec<u8> {
    let mut bytes = BytesMut::new();
    messages.into_iter().for_each(|message| codec().encode(message, &mut bytes).unwrap());
    bytes.into()
}
