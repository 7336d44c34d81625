"""What can be checked of the deployment files without a container engine."""

import re
import shlex
from argparse import ArgumentParser
from importlib import import_module

import pytest
import yaml

from forebay.runtime.roster import LIVE_SERVICES
from forebay.runtime.settings import StackSettings
from forebay.runtime.topics import WORKERS
from infra.event_docs import page
from tests.support import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "infra/Dockerfile").read_text()


def interpolated(text):
    return re.sub(r"\$\{\w+:([-?])([^}]*)\}", lambda match: match[2] if match[1] == "-" else "secret", text or "")


def test_the_events_page_is_current():
    assert (ROOT / "docs/reference/events.md").read_text() == page(), (
        "run: python -m infra.event_docs > docs/reference/events.md"
    )


def test_every_setting_is_documented():
    manual = (ROOT / "docs/guides/deployment.md").read_text()
    assert [name for name in StackSettings.model_fields if f"`FOREBAY_{name.upper()}`" not in manual] == []


def test_images_are_pinned_and_kafka_is_the_one_that_the_tests_run():
    images = [service["image"] for service in SERVICES.values() if "image" in service]
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images + re.findall(r"FROM (\S+)", DOCKERFILE))
    assert f"<version>{SERVICES['kafka']['image'].partition(':')[2]}<" in (ROOT / "infra/kafka-pom.xml").read_text()


@pytest.mark.parametrize("name", SERVICES)
def test_a_container_is_checked_is_not_root_and_has_no_default_password(name):
    service = SERVICES[name]
    assert service["healthcheck"]["test"]
    assert (service["user"] if "image" in service else re.findall(r"USER (\S+)", DOCKERFILE)[-1]) not in ("root", "0")
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    secrets = [
        value for key, value in service["environment"].items() if re.search("PASSWORD|AUTH|(POSTGRES|REDIS)_URL", key)
    ]
    assert all(secret is None or re.search(r"\$\{\w+_PASSWORD:\?", secret) for secret in secrets)


@pytest.mark.parametrize("name", [*WORKERS, *LIVE_SERVICES, "console"])
def test_a_container_has_a_valid_command_and_settings(name):
    command, *arguments = shlex.split(interpolated(SERVICES[name]["command"]))
    parser = ArgumentParser()
    import_module(f"forebay_cli.commands.{command}").configure(parser)
    parsed = parser.parse_args(arguments)
    assert parsed.stack and parsed.console_only if name == "console" else parsed.service == name
    StackSettings.parse({key: interpolated(value) for key, value in SERVICES[name]["environment"].items()})


@pytest.mark.parametrize("name", [*WORKERS, *LIVE_SERVICES])
def test_nothing_stops_a_worker_from_being_scaled(name):
    assert not {"container_name", "ports", "hostname"} & set(SERVICES[name])


@pytest.mark.parametrize(
    ("network", "user"), [("plants", "bridge"), ("internet", "sources"), ("markets", "gateway"), ("front", "console")]
)
def test_each_way_out_belongs_to_one_service(network, user):
    assert [name for name, service in SERVICES.items() if network in service["networks"]] == [user]


def test_the_sources_get_every_variable_that_their_page_names_and_the_console_trusts_its_proxy():
    named = set(
        re.findall(r"`(FOREBAY_\w+|HTTPS_PROXY|SSL_CERT_FILE)`", (ROOT / "docs/reference/live-sources.md").read_text())
    )
    assert len(named) >= 9 and named <= set(SERVICES["sources"]["environment"])
    assert "FORWARDED_ALLOW_IPS" in SERVICES["console"]["environment"]


@pytest.mark.parametrize(
    ("page", "pattern", "user"),
    [
        ("alarms", "FOREBAY_(?:NOTIFY|HEARTBEAT)_[A-Z]+", "sources"),
        ("scada", "FOREBAY_OPCUA_(?!SIM)[A-Z]+", "bridge"),
        ("market-links", "FOREBAY_(?:NORD_POOL|ECP)_[A-Z_]+", "gateway"),
    ],
)
def test_addresses_and_logins_go_to_the_one_service_that_uses_them(page, pattern, user):
    named = set(re.findall(pattern, next(ROOT.glob(f"docs/*/{page}.md")).read_text()))
    assert len(named) >= 3
    for variable in named:
        assert [name for name, service in SERVICES.items() if variable in service["environment"]] == [user]
