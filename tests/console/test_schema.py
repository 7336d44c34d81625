"""Generated requests, valid and invalid, against the API's own description."""

import re
import subprocess
import sys

from tests.console import rooms

# Without names that exist, nearly every request would end at a 404.
CONFIG = """
[parameters]
"path.portfolio" = "valley"
"path.market" = "energy"
"path.plant" = "upper"
"path.day" = "{day}"
"path.outage" = "{outage}"
"body.plant" = "upper"
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_server_error_and_no_reply_against_the_description(tmp_path):
    case = rooms.write_case(tmp_path / "case", name="valley")
    with rooms.served(tmp_path / "state", case, "--speed", "0.1", "--start", rooms.BEFORE_THE_GATE) as server:
        rooms.until_running(server.client)
        outage = server.client.post("/api/v1/portfolios/valley/outages", json={"plant": "upper"}).json()["outage"]
        (tmp_path / "schemathesis.toml").write_text(CONFIG.format(day=rooms.TOMORROW, outage=outage))
        command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as main; main()", "run"]
        command += [f"{server.url}/openapi.json", "-H", f"Authorization: {server.client.headers['authorization']}"]
        command += ["--checks", CHECKS, "--phases", "coverage,fuzzing", "--max-examples", "10", "--seed", "1"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 400
