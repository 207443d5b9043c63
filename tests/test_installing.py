"""Installed away from the checkout: from a wheel, from a git URL and by `make`.

ANCHORWATCH_TEST_PYTHON names another Python to install the wheel into.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]
ROOT = Path(__file__).parents[1]
PYTHON = os.environ.get("ANCHORWATCH_TEST_PYTHON", sys.executable)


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

    output(PYTHON, "-m", "venv", tools.parent)
    output(tools / "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", wheel)
    run("from-wheel")
    output(tools / "pip", "install", "--force-reinstall", "--no-deps", f"git+{source.as_uri()}")
    run("from-git")


def test_make_chooses_another_version_where_the_tested_one_has_no_wheel(tmp_path, need):
    shutil.copy(ROOT / "Makefile", tmp_path)
    project = '[project]\nname = "small"\nversion = "1"\ndependencies = ["six"]\n'
    (tmp_path / "pyproject.toml").write_text(project)

    def installed(pinned):
        (tmp_path / "constraints.txt").write_text(f"six=={pinned}\n")
        make = need(shutil.which("make"), "make")
        output(make, ".venv/.ready", f"PYTHON={sys.executable}", cwd=tmp_path)
        ask = "import six; print(six.__version__)"
        return output(tmp_path / ".venv" / "bin" / "python", "-c", ask).strip()

    assert installed("1.4.1") not in ("1.4.1", "1.15.0")  # it was released as source only
    assert installed("1.15.0") == "1.15.0"


@pytest.mark.parametrize(
    ("given", "expected"),
    [("", "building"), ("--seed 2", "building --seed 2"), ("demo --seed 2", "demo --seed 2")],
)
def test_make_run_starts_building_unless_given_a_scenario(need, given, expected):
    printed = output(need(shutil.which("make"), "make"), "-sn", "run", f"ARGS={given}", cwd=ROOT)
    assert printed.splitlines()[-1].split()[1:] == ["run", *expected.split()]
