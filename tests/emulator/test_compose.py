import json
from pathlib import Path

from ruamel.yaml import YAML

from anchorwatch.emulator.compose import compose_file
from anchorwatch.scenarios.document import bundled
from anchorwatch.scenarios.plan import load

ROOT = Path(__file__).parents[2]


def services(text):
    return YAML(typ="safe").load(text)["services"]


def test_the_root_file_is_the_commands_output(cli):
    assert cli("compose", "demo").stdout == (ROOT / "docker-compose.yml").read_text()


def test_each_node_has_a_container_and_every_port_is_on_loopback(tmp_path):
    found = services(compose_file(load("li2011"), ["--seed=4"], None, tmp_path))
    nodes = [*(f"A{n}" for n in range(1, 11)), "T1", "T2"]
    assert list(found) == ["broker", "dashboard", "recorder", *nodes]
    assert found["T2"]["command"] == ["anchorwatch", "node", "T2", "li2011", "--seed=4", "--stay"]
    assert "--duration=forever" not in found["recorder"]["command"]  # a snapshot ends by itself
    ports = [port for service in found.values() for port in service.get("ports", ())]
    assert len(ports) == 2
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_users_text_stays_text(tmp_path):
    name = 'a: "$HOME" {nodes} #.yaml'
    (tmp_path / name).write_text(bundled()["demo"].read_text().replace("A1,", "1E10,"))
    found = services(compose_file(load(tmp_path / name), [], None, tmp_path))
    escaped = name.replace("$", "$$")
    assert found["1E10"]["command"][2:4] == ["1E10", f"/scenario/{escaped}"]
    assert found["1E10"]["volumes"][0]["source"] == f"./{escaped}"


def test_a_recording_is_mounted_for_all(tmp_path, virtual):
    _, folder = virtual("demo", {"duration": 1})
    (tmp_path / "s.yaml").write_text(f"version: 1\nrecording: {json.dumps(str(folder))}")
    found = services(compose_file(load(tmp_path / "s.yaml"), [], None, tmp_path))
    for name in ("recorder", "A1"):
        assert "--set=recording.path=/recording" in found[name]["command"]
        assert found[name]["volumes"][-1]["source"] == f"./{folder.name}"
