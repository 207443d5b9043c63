# Written by `anchorwatch compose`. Start it with `docker compose up`; results go to ./runs.
# ANCHORWATCH_SOURCE is the checkout to build from, if this file lies elsewhere.
x-container: &container
  image: ${ANCHORWATCH_IMAGE:-anchorwatch:local}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    ANCHORWATCH_BROKER: mqtt://broker:1883

x-node: &node
  <<: *container
  depends_on: [broker]

services:
  broker:
    image: ${ANCHORWATCH_IMAGE:-anchorwatch:local}
    pull_policy: build
    build:
      context: ${ANCHORWATCH_SOURCE:-.}
    command: [mosquitto, -c, /etc/anchorwatch/mosquitto.conf]
    cap_drop: [ALL]
    environment:
      ANCHORWATCH_BROKER: mqtt://broker:1883
    ports: ["127.0.0.1:${ANCHORWATCH_BROKER_PORT:-18830}:1883"]
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 10s # each check takes a core from the run for a moment
      timeout: 2s
      retries: 3

  dashboard:
    <<: *node
    command: ["anchorwatch", "node", "dashboard", "demo", "--stay", "--dashboard=0.0.0.0:8050"]
    environment:
      ANCHORWATCH_BROKER: mqtt://broker:1883
      ANCHORWATCH_DASHBOARD_TOKEN: ${ANCHORWATCH_DASHBOARD_TOKEN:-}
      ANCHORWATCH_DASHBOARD_URL: http://127.0.0.1:${ANCHORWATCH_DASHBOARD_PORT:-8050}
    ports: ["127.0.0.1:${ANCHORWATCH_DASHBOARD_PORT:-8050}:8050"]

  recorder:
    <<: *container
    # It starts as root only to become the owner of this folder, so that the results are yours.
    user: root
    cap_add: [CHOWN, SETUID, SETGID, KILL] # KILL lets init pass a stop on to that owner
    entrypoint: [as-owner]
    command: ["anchorwatch", "node", "recorder", "demo", "--duration=forever"]
    volumes:
      - ./runs:/work/runs
      - .:/root/project:ro
    stop_grace_period: 5m # to write the results of a long run
    # Stopped before the nodes, it ends the run with their last reports in hand.
    depends_on: ["broker", "A1", "A2", "A3", "A4", "A5", "A6", "A7", "A8", "A9", "A10", "T1", "T2", "T3", "T4"]

  "A1":
    <<: *node
    command: ["anchorwatch", "node", "A1", "demo", "--stay"]

  "A2":
    <<: *node
    command: ["anchorwatch", "node", "A2", "demo", "--stay"]

  "A3":
    <<: *node
    command: ["anchorwatch", "node", "A3", "demo", "--stay"]

  "A4":
    <<: *node
    command: ["anchorwatch", "node", "A4", "demo", "--stay"]

  "A5":
    <<: *node
    command: ["anchorwatch", "node", "A5", "demo", "--stay"]

  "A6":
    <<: *node
    command: ["anchorwatch", "node", "A6", "demo", "--stay"]

  "A7":
    <<: *node
    command: ["anchorwatch", "node", "A7", "demo", "--stay"]

  "A8":
    <<: *node
    command: ["anchorwatch", "node", "A8", "demo", "--stay"]

  "A9":
    <<: *node
    command: ["anchorwatch", "node", "A9", "demo", "--stay"]

  "A10":
    <<: *node
    command: ["anchorwatch", "node", "A10", "demo", "--stay"]

  "T1":
    <<: *node
    command: ["anchorwatch", "node", "T1", "demo", "--stay"]

  "T2":
    <<: *node
    command: ["anchorwatch", "node", "T2", "demo", "--stay"]

  "T3":
    <<: *node
    command: ["anchorwatch", "node", "T3", "demo", "--stay"]

  "T4":
    <<: *node
    command: ["anchorwatch", "node", "T4", "demo", "--stay"]
