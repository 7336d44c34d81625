import pytest

from forebay.errors import InputError
from forebay.runtime.settings import StackSettings
from forebay_cli.main import main
from forebay_wiring.stack import open_history

SERVERS = {
    "FOREBAY_KAFKA_SERVERS": "127.0.0.1:9092",
    "FOREBAY_POSTGRES_URL": "postgresql://forebay:hush@127.0.0.1/postgres?sslmode=prefer",
    "FOREBAY_REDIS_URL": "redis://:hush@127.0.0.1",
}


@pytest.fixture(autouse=True)
def no_stack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in SERVERS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("command", [["status"], ["run", "control"]])
def test_without_settings_a_command_says_where_to_get_them(command, capsys):
    assert main(command) == 2
    assert "make stack-up" in capsys.readouterr().err


def test_the_local_file_fills_in_unless_the_environment_names_another_stack(tmp_path, monkeypatch):
    (tmp_path / ".stack").mkdir()
    (tmp_path / ".stack/env").write_text("".join(f"{key}={value}\n" for key, value in SERVERS.items()))
    monkeypatch.setenv("FOREBAY_PARTITIONS", "3")
    assert StackSettings.load() == StackSettings.parse(SERVERS | {"FOREBAY_PARTITIONS": "3"})
    monkeypatch.setenv("FOREBAY_KAFKA_SERVERS", "127.0.0.1:9093")
    with pytest.raises(InputError, match="FOREBAY_POSTGRES_URL"):
        StackSettings.load()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("FOREBAY_KAFKA_SERVERS", "kafka://127.0.0.1"),
        ("FOREBAY_PARTITIONS", "0"),
        ("FOREBAY_KAFKA_SECURITY", "SASL_SSL"),
        ("FOREBAY_KAFKA_CA_FILE", "missing.pem"),
        ("FOREBAY_POSTGRES_URL", "postgres:/forebay:hush"),
        ("FOREBAY_REDIS_URL", "hush@127.0.0.1"),
    ],
)
def test_a_bad_setting_is_named_without_showing_a_password(name, value):
    with pytest.raises(InputError, match=name) as refusal:
        open_history(StackSettings.parse(SERVERS | {name: value}))
    assert "hush" not in str(refusal.value) + repr(StackSettings.parse(SERVERS))
