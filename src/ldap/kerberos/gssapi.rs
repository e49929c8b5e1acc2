//! The system's GSSAPI library. Tickets come from the keytab, stay in memory, and are renewed by
//! the library when half of their life is over.

use std::collections::HashMap;
use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::{io, ptr};

use libgssapi::context::{ClientCtx, CtxFlags, SecurityContext};
use libgssapi::credential::Cred;
use libgssapi::error::{Error as GssError, MajorFlags};
use libgssapi::name::Name;
use libgssapi::oid::{GSS_MECH_KRB5, GSS_NT_HOSTBASED_SERVICE};
use libgssapi_sys as sys;

use super::sealed::Seal;
use crate::ldap::error::Error;
use crate::ldap::options::Keytab;

/// 1.2.840.113554.1.2.2
const KERBEROS_OID: [u8; 9] = *b"\x2a\x86\x48\x86\xf7\x12\x01\x02\x02";

/// The number in the name of each keytab's ticket cache.
static CACHES: LazyLock<Mutex<(HashMap<Keytab, u64>, u64)>> = LazyLock::new(Mutex::default);

fn cache_name(keytab: &Keytab) -> String {
    let (numbers, last) = &mut *CACHES.lock().unwrap_or_else(PoisonError::into_inner);
    *last += 1;
    format!("MEMORY:foreman-ldap-sync-{}", numbers.entry(keytab.clone()).or_insert(*last))
}

/// A ticket that a server has refused may be for a key that it no longer has.
pub(super) fn forget_tickets(keytab: &Keytab) {
    CACHES.lock().unwrap_or_else(PoisonError::into_inner).0.remove(keytab);
}

pub(super) struct Context {
    inner: ClientCtx,
    binding: Option<Vec<u8>>,
}

impl Context {
    /// Gets a ticket for `ldap/HOST`, and returns the first token. The library blocks while it waits
    /// for the KDC, so this has a thread of its own.
    pub(super) async fn start(
        keytab: Keytab,
        host: String,
        binding: Option<Vec<u8>>,
    ) -> Result<(Self, Vec<u8>), Error> {
        let start = move || {
            let explain = |error: GssError| explain(&error, &keytab, &host);
            let service =
                Name::new(format!("ldap@{host}").as_bytes(), Some(GSS_NT_HOSTBASED_SERVICE))
                    .map_err(explain)?;
            let flags = CtxFlags::GSS_C_MUTUAL_FLAG
                | CtxFlags::GSS_C_REPLAY_FLAG
                | CtxFlags::GSS_C_SEQUENCE_FLAG
                | CtxFlags::GSS_C_INTEG_FLAG
                | CtxFlags::GSS_C_CONF_FLAG;
            let mut inner = ClientCtx::new(
                Some(credential(&keytab).map_err(explain)?),
                service,
                flags,
                Some(GSS_MECH_KRB5),
            );
            let token = inner.step(None, binding.as_deref()).map_err(explain)?;
            Ok((Self { inner, binding }, token.as_deref().unwrap_or_default().to_vec()))
        };
        tokio::task::spawn_blocking(start).await.map_err(|error| super::failed(&error))?
    }

    pub(super) fn step(&mut self, challenge: &[u8]) -> Result<Vec<u8>, Error> {
        let token = self
            .inner
            .step(Some(challenge), self.binding.as_deref())
            .map_err(|error| super::failed(&error))?;
        Ok(token.as_deref().unwrap_or_default().to_vec())
    }

    pub(super) fn is_complete(&self) -> bool {
        self.inner.is_complete()
    }

    pub(super) fn sign(&mut self, plain: &[u8]) -> Result<Vec<u8>, Error> {
        Ok(self.inner.wrap(false, plain).map_err(|error| super::failed(&error))?.to_vec())
    }
}

impl Seal for Context {
    fn seal(&mut self, plain: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.inner.wrap(true, plain).map_err(io::Error::other)?.to_vec())
    }

    fn unseal(&mut self, sealed: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.inner.unwrap(sealed).map_err(io::Error::other)?.to_vec())
    }
}

/// The safe wrapper has no call that names a keytab. The only other way is an environment variable,
/// which cannot be set safely while threads run, and cannot differ from one source to the next.
#[expect(unsafe_code, reason = "calls gss_acquire_cred_from")]
fn credential(keytab: &Keytab) -> Result<Cred, GssError> {
    let text = |bytes: &[u8]| {
        CString::new(bytes).map_err(|_| GssError { major: MajorFlags::GSS_S_BAD_NAME, minor: 0 })
    };
    let file = text(&[b"FILE:", keytab.path.as_os_str().as_bytes()].concat())?;
    let cache = text(cache_name(keytab).as_bytes())?;
    let mut elements = [(c"client_keytab", &file), (c"ccache", &cache)].map(|(key, value)| {
        sys::gss_key_value_element_desc { key: key.as_ptr(), value: value.as_ptr() }
    });
    let store = sys::gss_key_value_set_desc { count: 2, elements: elements.as_mut_ptr() };
    let mut principal: Option<Vec<u8>> = keytab.principal.clone().map(String::into_bytes);
    let (mut name, mut credential, mut minor, mut oid) =
        (ptr::null_mut(), ptr::null_mut(), 0, KERBEROS_OID);

    // SAFETY: every pointer is to a local that outlives its call, or is null where RFC 2744 allows
    // that, and the library keeps none of them. `name` is released once. `credential` is owned by
    // `Cred` only if the call has succeeded.
    unsafe {
        let mut major = sys::GSS_S_COMPLETE;
        if let Some(principal) = &mut principal {
            let mut buffer = sys::gss_buffer_desc {
                length: principal.len(),
                value: principal.as_mut_ptr().cast(),
            };
            major =
                sys::gss_import_name(&mut minor, &mut buffer, sys::GSS_C_NT_USER_NAME, &mut name);
        }
        if major == sys::GSS_S_COMPLETE {
            let mut kerberos = sys::gss_OID_desc {
                length: KERBEROS_OID.len() as u32,
                elements: oid.as_mut_ptr().cast(),
            };
            let (usage, mut mechanisms) = (
                sys::GSS_C_INITIATE.cast_signed(),
                sys::gss_OID_set_desc { count: 1, elements: &mut kerberos },
            );
            major = sys::gss_acquire_cred_from(
                &mut minor,
                name,
                0,
                &mut mechanisms,
                usage,
                &store,
                &mut credential,
                ptr::null_mut(),
                ptr::null_mut(),
            );
        }
        sys::gss_release_name(&mut 0, &mut name);
        match major {
            sys::GSS_S_COMPLETE => Ok(Cred::from_c(credential)),
            _ => Err(GssError { major: MajorFlags::from_bits_retain(major), minor }),
        }
    }
}

/// The library's own numbers for the errors of RFC 4120, section 7.5.9, start here.
const FIRST_ERROR: u32 = 0x96c7_3a00;

/// To be called on the thread where the error happened, which has the library's text for it.
fn explain(error: &GssError, keytab: &Keytab, host: &str) -> Error {
    let (file, number) = (keytab.path.display(), error.minor.wrapping_sub(FIRST_ERROR));
    let advice = match number {
        6 => format!(
            "the KDC does not know the principal in {file}; check `principal`, or export a new keytab"
        ),
        7 => format!(
            "the KDC does not know the service ldap/{host}; name the server as it is registered, not by an alias or an address"
        ),
        18 | 23 => {
            "the account is disabled, locked out or expired; correct that in the directory".into()
        }
        24 | 31 => format!(
            "{file} is stale, because the account's password has changed; export a new keytab"
        ),
        32 | 33 | 37 | 148 => {
            "this machine's clock differs too much from the KDC's; set both by NTP".into()
        }
        154 | 156 | 220 => {
            "no KDC is found or answers; check the realm in krb5.conf, and that the KDC runs".into()
        }
        _ => format!(
            "check that {file} is a keytab with a key for the principal (`klist -k` lists them), and the realm in krb5.conf"
        ),
    };
    let text = error.to_string();
    let cause =
        text.split_once(" (").and_then(|(_, minor)| minor.strip_suffix(')')).unwrap_or(&text);
    let message = format!("no Kerberos ticket ({cause}): {advice}");
    // A wrong key counts towards a lock-out, like a wrong password.
    if matches!(number, 18 | 24 | 31) {
        Error::Rejected(message)
    } else {
        Error::Connection(message)
    }
}
