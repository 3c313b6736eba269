"""The TLS context for the broker. The broker's certificate and name are always checked."""

import ssl

from edge_agent.config.mqtt import TlsSection
from edge_agent.errors import InputError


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
