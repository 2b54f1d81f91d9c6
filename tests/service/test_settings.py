"""The addresses of the broker and the database. `tests/faults` tries them on real servers."""

import os
import ssl
import subprocess
import sys

import pytest
from django.core.exceptions import ImproperlyConfigured
from kombu import Connection

from tieline.settings.broker import read_broker
from tieline.settings.database import read_database


@pytest.mark.parametrize(
    ("url", "database"),
    [
        ("redis://:p%2Fw@127.0.0.1:1", "0"),
        ("redis://:p%2Fw@127.0.0.1:1/3", "3"),
        ("redis://:p%2Fw@127.0.0.1:1?db=2", "2"),
        ("rediss://:p%2Fw@127.0.0.1:1/2?db=2", "2"),
        ("sentinel://:p%2Fw@127.0.0.1:1;sentinel://127.0.0.1:2/4?master_name=m", "4"),
    ],
)
def test_kombu_reads_the_address_as_it_was_meant(url, database):
    link = Connection(read_broker(url).url)
    assert (link.hostname, link.port, link.password) == ("127.0.0.1", 1, "p/w")
    assert link.virtual_host == database


def test_tls_is_verified_unless_the_address_says_otherwise():
    verified = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    assert read_broker("rediss://h").tls == verified
    assert read_broker("rediss://h?ssl_cert_reqs=CERT_REQUIRED").tls == verified
    assert read_broker("rediss://h?ssl_cert_reqs=none").tls["ssl_cert_reqs"] == ssl.CERT_NONE


@pytest.mark.parametrize(
    ("read", "url", "told"),
    [
        (read_broker, "redis://:secret@h?protocol=3", 'option "protocol"'),
        (read_broker, "redis://:secret@h?ssl_cert_reqs=required", "redis:// takes only db"),
        (read_broker, "redis://:secret@h/1?db=2", "one database"),
        (read_broker, "redis://:secret@h/first", "one database"),
        (read_broker, "redis://:secret/2@h", "percent-encode"),
        (read_broker, "amqp://:secret@h", "must begin with"),
        (read_broker, "rediss://:secret@h;redis://:secret@i", "one scheme"),
        (read_broker, "rediss://:secret@h?ssl_ca_certs=/no/such.pem", "no readable file"),
        (read_broker, "rediss://:secret@h?ssl_cert_reqs=yes", "one of required"),
        (read_broker, "sentinel://:secret@h", "master_name"),
        (read_database, "mysql://u:secret@h/d", "must read postgres://"),
        (read_database, "postgress://u:secret@h/d", "must read postgres://"),
        (read_database, "postgres://u:secret/2@h/d", "Percent-encode"),
        (read_database, "postgres://u:secret@h/d?pgbouncer=true", '"pgbouncer"'),
    ],
)
def test_what_cannot_be_honoured_is_refused_without_the_password(read, url, told):
    with pytest.raises(ImproperlyConfigured, match=told) as refusal:
        read(url)
    assert "secret" not in str(refusal.value)


def test_celerys_own_variables_do_not_move_the_broker():
    stray = {f"CELERY_BROKER{way}_URL": "memory://" for way in ("", "_READ", "_WRITE")}
    env = os.environ | stray | {"REDIS_URL": "redis://127.0.0.1:1/5"}
    show = (
        "import django; django.setup(); from tieline.jobs.broker import app;"
        "print(app.connection_for_read().port, app.connection_for_write().port)"
    )
    env["DJANGO_SETTINGS_MODULE"] = "tieline.settings"
    run = subprocess.run([sys.executable, "-c", show], env=env, capture_output=True, text=True)
    assert run.stdout.split() == ["1", "1"], run.stderr
    assert "CELERY_BROKER_URL is ignored" in run.stderr
