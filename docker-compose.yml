# Written by `anchorwatch compose`. Start it with `docker compose up`; results go to ./runs.
# That builds the image only if there is none: add --build after updating or changing the code.
# ANCHORWATCH_SOURCE is the checkout to build from, if this file lies elsewhere.
x-container: &container
  image: ${ANCHORWATCH_IMAGE:-anchorwatch:local}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "2"}
  environment: &environment
    ANCHORWATCH_BROKER: mqtt://broker:1883

x-node: &node
  <<: *container
  depends_on: [broker]

services:
  broker:
    <<: *container
    build:
      context: ${ANCHORWATCH_SOURCE:-.}
    command: ["mosquitto", "-c", "/etc/anchorwatch/mosquitto.conf"]
    ports: ["127.0.0.1:${ANCHORWATCH_BROKER_PORT:-18830}:1883"]
    healthcheck:
      # 5 is the refusal of a broker that asks for passwords, and so is up.
      test: [CMD-SHELL, "mosquitto_pub -h 127.0.0.1 -t health -n || test $$? = 5"]
      interval: 10s # each check takes a core from the run for a moment
      timeout: 2s
      retries: 3

  dashboard:
    <<: *node
    command: ["anchorwatch", "node", "dashboard", "building", "--stay", "--dashboard=0.0.0.0:8050"]
    environment:
      <<: *environment
      ANCHORWATCH_DASHBOARD_TOKEN: ${ANCHORWATCH_DASHBOARD_TOKEN:-}
      ANCHORWATCH_DASHBOARD_URL: http://127.0.0.1:${ANCHORWATCH_DASHBOARD_PORT:-8050}
    ports: ["127.0.0.1:${ANCHORWATCH_DASHBOARD_PORT:-8050}:8050"]

  recorder:
    <<: *container
    # It starts as root only to become the owner of this folder, so that the results are yours.
    user: root
    cap_add: [CHOWN, SETUID, SETGID, SETPCAP, KILL] # KILL lets init pass a stop on to that owner
    entrypoint: [as-owner]
    command: ["anchorwatch", "node", "recorder", "building", "--duration=forever"]
    volumes:
      - "./runs:/work/runs:rw,z"
      - ".:/root/project:ro"
    stop_grace_period: 5m # to write the results of a long run
    # Stopped before the nodes, it ends the run with their last reports in hand.
    depends_on: ["broker", "A1", "A2", "A3", "A4", "A5", "A6", "A7", "A8", "A9", "A10", "T1", "T2", "T3", "T4", "T5", "T6", "T7"]

  "A1":
    <<: *node
    command: ["anchorwatch", "node", "A1", "building", "--stay"]

  "A2":
    <<: *node
    command: ["anchorwatch", "node", "A2", "building", "--stay"]

  "A3":
    <<: *node
    command: ["anchorwatch", "node", "A3", "building", "--stay"]

  "A4":
    <<: *node
    command: ["anchorwatch", "node", "A4", "building", "--stay"]

  "A5":
    <<: *node
    command: ["anchorwatch", "node", "A5", "building", "--stay"]

  "A6":
    <<: *node
    command: ["anchorwatch", "node", "A6", "building", "--stay"]

  "A7":
    <<: *node
    command: ["anchorwatch", "node", "A7", "building", "--stay"]

  "A8":
    <<: *node
    command: ["anchorwatch", "node", "A8", "building", "--stay"]

  "A9":
    <<: *node
    command: ["anchorwatch", "node", "A9", "building", "--stay"]

  "A10":
    <<: *node
    command: ["anchorwatch", "node", "A10", "building", "--stay"]

  "T1":
    <<: *node
    command: ["anchorwatch", "node", "T1", "building", "--stay"]

  "T2":
    <<: *node
    command: ["anchorwatch", "node", "T2", "building", "--stay"]

  "T3":
    <<: *node
    command: ["anchorwatch", "node", "T3", "building", "--stay"]

  "T4":
    <<: *node
    command: ["anchorwatch", "node", "T4", "building", "--stay"]

  "T5":
    <<: *node
    command: ["anchorwatch", "node", "T5", "building", "--stay"]

  "T6":
    <<: *node
    command: ["anchorwatch", "node", "T6", "building", "--stay"]

  "T7":
    <<: *node
    command: ["anchorwatch", "node", "T7", "building", "--stay"]
