"""The TLS context for the broker. The broker's certificate and name are always checked."""

import ssl

from edge_agent.config.mqtt import TlsSection
from edge_agent.errors import InputError

_STRICT_FAULTS = range(78, 95)
"""OpenSSL's codes for the checks that VERIFY_X509_STRICT adds or tightens."""
_AUTHORITY_FAULTS = (79, 86, 89, 92)
"""Of those, an authority's: no basic constraints, no key identifier, constraints not critical, and no key usage."""


def tls_context(tls: TlsSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError as error:
        raise InputError(f"mqtt.tls.ca: {tls.ca}: {error.strerror}. Give a readable PEM certificate.") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if tls.cert:
        # Given no password, OpenSSL would wait for one on the terminal.
        password = tls.key_password.get_secret_value() if tls.key_password else ""
        try:
            context.load_cert_chain(tls.cert, tls.key, password)
        except OSError as error:
            raise InputError(
                f"mqtt.tls.cert: {tls.cert} with the key in {tls.key or 'it'}: {error.strerror}. Give a readable "
                "PEM certificate and its key, and mqtt.tls.key_password if the key is encrypted."
            ) from None
    return context


def certificate_advice(error: ssl.SSLCertVerificationError) -> str:
    strict = "Python 3.13 and later hold certificates strictly to RFC 5280"
    if error.verify_code in _AUTHORITY_FAULTS:
        return (
            f"{strict}, and an authority made as Mosquitto's manual makes it lacks keyUsage. Issue the certificate in "
            "mqtt.tls.ca again with the same key, and with keyUsage=critical,keyCertSign,cRLSign and "
            "basicConstraints=critical,CA:TRUE. What it has signed stays valid. "
            "docs/how-to/connect-sensors.md has the command."
        )
    if error.verify_code in _STRICT_FAULTS:
        return (
            f"{strict}. Issue the broker's certificate again, with authorityKeyIdentifier=keyid and a "
            "subjectAltName. docs/how-to/connect-sensors.md has the command."
        )
    return "Check mqtt.tls.ca, that mqtt.host is a name in the certificate, and this computer's clock."
