"""A mail server for the tests: mail_server.py HOST PORT FOLDER [smtp|smtps CERTIFICATE KEY]

It keeps each mail in FOLDER. It refuses the address unknown@, and any mail with a forbidden word.
"""

import signal
import ssl
import sys
from email.message import Message

from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Mailbox
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Handler(Mailbox):
    async def handle_RCPT(
        self, server: SMTP, session: Session, envelope: Envelope, address: str, options: list[str]
    ) -> str:
        if address.startswith("unknown@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        if b"forbidden-word" in envelope.content:
            return "554 Refused for its content"
        return await super().handle_DATA(server, session, envelope)

    def prepare_message(self, session: Session, envelope: Envelope) -> Message:
        message = super().prepare_message(session, envelope)
        if session.auth_data:
            message["X-Login"] = b" ".join(session.auth_data).decode()
        return message


def accept(server: SMTP, session: Session, envelope: Envelope, mechanism: str, login: LoginPassword) -> AuthResult:
    return AuthResult(success=True, auth_data=login)


host, port, folder, *tls = sys.argv[1:]
options: dict[str, object] = {}
if tls:
    scheme, certificate, key = tls
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    options = {"authenticator": accept, "auth_require_tls": scheme == "smtp"}
    options["ssl_context" if scheme == "smtps" else "tls_context"] = context
Controller(Handler(folder), hostname=host, port=int(port), ready_timeout=60, **options).start()
print("ready", file=sys.stderr, flush=True)
signal.pause()
