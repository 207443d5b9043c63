"""Writing the Docker Compose file of a scenario, for Compose v2 and docker-compose 1.29 alike."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..broker.address import COMPOSE_PORT
from ..scenarios.cast import Cast
from ..scenarios.document import bundled
from ..scenarios.plan import Plan

_HEAD = f"""\
# Written by `anchorwatch compose`. Start it with `docker compose up`; results go to ./runs.
# ANCHORWATCH_SOURCE is the checkout to build from, if this file lies elsewhere.
x-container: &container
  image: ${{ANCHORWATCH_IMAGE:-anchorwatch:local}}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    ANCHORWATCH_BROKER: mqtt://broker:1883
{{mounts}}
x-node: &node
  <<: *container
  depends_on: [broker]

services:
  broker:
    image: ${{ANCHORWATCH_IMAGE:-anchorwatch:local}}
    pull_policy: build
    build:
      context: ${{ANCHORWATCH_SOURCE:-.}}
    command: [mosquitto, -c, /etc/anchorwatch/mosquitto.conf]
    cap_drop: [ALL]
    environment:
      ANCHORWATCH_BROKER: mqtt://broker:1883
    ports: ["127.0.0.1:${{ANCHORWATCH_BROKER_PORT:-{COMPOSE_PORT}}}:1883"]
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 10s # each check takes a core from the run for a moment
      timeout: 2s
      retries: 3

  dashboard:
    <<: *node
    command: {{dashboard}}
    environment:
      ANCHORWATCH_BROKER: mqtt://broker:1883
      ANCHORWATCH_DASHBOARD_TOKEN: ${{ANCHORWATCH_DASHBOARD_TOKEN:-}}
      ANCHORWATCH_DASHBOARD_URL: http://127.0.0.1:${{ANCHORWATCH_DASHBOARD_PORT:-8050}}
    ports: ["127.0.0.1:${{ANCHORWATCH_DASHBOARD_PORT:-8050}}:8050"]

  recorder:
    <<: *container
    # It starts as root only to become the owner of this folder, so that the results are yours.
    user: root
    cap_add: [CHOWN, SETUID, SETGID, KILL] # KILL lets init pass a stop on to that owner
    entrypoint: [as-owner]
    command: {{recorder}}
    volumes:
      - ./runs:/work/runs
      - .:/root/project:ro{{recorder_mounts}}
    stop_grace_period: 5m # to write the results of a long run
    # Stopped before the nodes, it ends the run with their last reports in hand.
    depends_on: {{nodes}}
"""
_NODE = """
  {name}:
    <<: *node
    command: {command}
"""


def _quoted(value: object) -> str:
    """JSON is YAML that stays text; a doubled dollar sign is not a variable."""
    return json.dumps(value, ensure_ascii=False).replace("$", "$$")


def _mount(source: Path, target: str, folder: Path) -> str:
    relative = os.path.relpath(source.resolve(), folder.resolve())
    source_text = str(source.resolve()) if relative.startswith("..") else f"./{relative}"
    return _quoted({"type": "bind", "source": source_text, "target": target, "read_only": True})


def compose_file(plan: Plan, flags: Sequence[str], duration: str | None, folder: Path) -> str:
    """`flags` are the --set and --seed that made the plan; `folder` is where the file will lie.

    A continuous scenario runs until it is stopped, unless `duration` is given or it is a recording.
    """
    Cast(plan).check_detectors()
    document, mounts, flags = plan.document, [], list(flags)
    scenario = document.source
    if scenario not in bundled():
        scenario = f"/scenario/{document.path.name}"
        whole = plan.has_plugins  # the user's modules lie beside the scenario
        source, target = (document.path.parent, "/scenario") if whole else (document.path, scenario)
        mounts.append(_mount(source, target, folder))
    if recording := plan.scenario.recording:
        target = "/recording" if Path(recording.path).is_dir() else "/recording/log"
        mounts.append(_mount(Path(recording.path), target, folder))
        flags.append(f"--set=recording.path={target}")
    own_length = plan.snapshot or plan.replay or ("duration",) in document.overridden
    length = duration or (None if own_length else "forever")

    def command(name: str, *more: str) -> str:
        return _quoted(["anchorwatch", "node", name, scenario, *flags, *more])

    nodes = [node.id for node in (*plan.anchors, *plan.agents) if not node.external]
    parts = {
        "{mounts}": "".join(["  volumes:\n" * bool(mounts), *(f"    - {m}\n" for m in mounts)]),
        "{recorder_mounts}": "".join(f"\n      - {mount}" for mount in mounts),
        "{recorder}": command("recorder", *([f"--duration={length}"] if length else [])),
        "{dashboard}": command("dashboard", "--stay", "--dashboard=0.0.0.0:8050"),
        "{nodes}": _quoted(["broker", *nodes]),
    }
    # In one pass, so that users' text is never itself searched for a placeholder.
    head = re.sub("|".join(map(re.escape, parts)), lambda found: parts[found[0]], _HEAD)
    return head + "".join(
        _NODE.format(name=_quoted(name), command=command(name, "--stay")) for name in nodes
    )
