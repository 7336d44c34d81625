"""A second door to the test broker, with TLS and SASL."""

import subprocess

from infra import downloads
from infra.servers import HOST
from infra.stack import free_ports

_MODULES = "org.apache.kafka.common.security"


def add_secure_listener(stack):
    """Returns the settings that lead through it."""
    certificate, key, both = (stack.folder / name for name in ("broker.crt", "broker.key", "broker.pem"))
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=test-broker"]
    files = ["-addext", f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    subprocess.run([downloads.program("openssl", "openssl"), *request, *files], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    [port], password = free_ports(1), "only-for-this-test"
    stack.kafka.properties["listeners"] += f",SASL_SSL://{HOST}:{port}"
    stack.kafka.properties |= {
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{_MODULES}.plain.PlainLoginModule required user_forebay="{password}";'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{_MODULES}.scram.ScramLoginModule required;",
    }
    return stack.environment | {
        "FOREBAY_KAFKA_SERVERS": f"{HOST}:{port}",
        "FOREBAY_KAFKA_SECURITY": "SASL_SSL",
        "FOREBAY_KAFKA_CA_FILE": str(certificate),
        "FOREBAY_KAFKA_USERNAME": "forebay",
        "FOREBAY_KAFKA_PASSWORD": password,
    }
