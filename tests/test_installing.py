"""Installed away from the checkout, from a wheel and from a git URL."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
ROOT = Path(__file__).parents[1]


def output(*command, cwd=None):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def test_a_wheel_and_a_git_url_each_give_a_working_command(tmp_path):
    source, tools = tmp_path / "source", tmp_path / "venv" / "bin"
    for name in output("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for step in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
        output("git", *step, cwd=source)
    output(sys.executable, "-m", "build", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"anchorwatch"}
    folders = [init.parent.name for init in source.glob("*/__init__.py")]
    needed = [path for name in folders for path in (source / name).rglob("*.*")]
    assert len(needed) > 100
    assert {f"anchorwatch/{path.relative_to(source)}" for path in needed} <= set(names)

    def run(out):
        arguments = ("--duration", "2s", "--broker", "embedded", "--dashboard", "0", "--out", out)
        output(tools / "anchorwatch", "run", *arguments, cwd=tmp_path)
        assert json.loads((tmp_path / out / "summary.json").read_text())["error_median_m"] < 1

    output(sys.executable, "-m", "venv", tools.parent)
    output(tools / "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", wheel)
    run("from-wheel")
    output(tools / "pip", "install", "--force-reinstall", "--no-deps", f"git+{source.as_uri()}")
    run("from-git")
