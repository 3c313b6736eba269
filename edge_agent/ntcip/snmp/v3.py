"""An SNMPv3 user in pysnmp's terms. Only version 3 imports this, and with it pysnmp's whole engine."""

from typing import Any

from pysnmp.entity import config as usm

from edge_agent.config.controller import UserSection

_AUTHENTICATION = {
    "md5": usm.USM_AUTH_HMAC96_MD5,
    "sha": usm.USM_AUTH_HMAC96_SHA,
    "sha224": usm.USM_AUTH_HMAC128_SHA224,
    "sha256": usm.USM_AUTH_HMAC192_SHA256,
    "sha384": usm.USM_AUTH_HMAC256_SHA384,
    "sha512": usm.USM_AUTH_HMAC384_SHA512,
}
# The longer keys are extended as net-snmp does it.
_PRIVACY = {
    "aes128": usm.USM_PRIV_CFB128_AES,
    "aes192": usm.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": usm.USM_PRIV_CFB256_AES_BLUMENTHAL,
}


def credentials(user: UserSection) -> dict[str, Any]:
    """Keyword arguments for both `UsmUserData` and `add_v3_user`."""
    return {
        "userName": user.name.encode(),
        "authProtocol": _AUTHENTICATION[user.auth_protocol],
        "authKey": user.auth_password.get_secret_value().encode(),
        "privProtocol": _PRIVACY[user.privacy_protocol],
        "privKey": user.privacy_password.get_secret_value().encode(),
    }
