"""The link that makes a phone a bed's device."""

from urllib.parse import urlsplit

import sqlalchemy as sa

from coughkit.errors import CoughkitError
from coughkit.ward.protocol import LOOPBACK
from coughkit.ward.server import audit_log, beds
from coughkit.ward.server.audit_log import Actor
from coughkit.ward.server.names import clean_name

PATH = "/phone/"


def pair(connection: sa.Connection, bed: str, address: str, by: Actor | None = None) -> str:
    """Gives the bed a new token. That follows the '#', which a browser sends to no server."""
    parts = urlsplit(address.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise CoughkitError(
            f"'{address}' is not a server's address. Write it as https://NAME:8443."
        )
    token = beds.new_token(connection, bed, by)
    audit_log.record(connection, by, "paired a phone", clean_name(bed, "bed"))
    return f"{parts.scheme}://{parts.netloc}{PATH}#{token}"


def obstacle(link: str) -> str:
    """Why a phone could not count from this link; '' if it can."""
    parts = urlsplit(link)
    if parts.hostname in LOOPBACK:
        return (
            "This address works only on the server's own computer. For a phone, use the server's "
            "name on the network, with HTTPS."
        )
    if parts.scheme != "https":
        return (
            "Phones allow the microphone only over HTTPS. Start 'coughkit serve' with --tls-cert "
            "and --tls-key, and a certificate that the phone trusts."
        )
    return ""
