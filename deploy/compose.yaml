# kalmand, with two SIMULATED streams to look at:
#
#   docker compose -f deploy/compose.yaml up --build
#
# The first start prints the admin token. The dashboard is at http://127.0.0.1:7655.
name: kalmand

x-container: &container
  build: ..
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-feeder: &feeder
  <<: *container
  init: true
  depends_on:
    kalmand: {condition: service_healthy}
  environment:
    KALMAND_SERVER: kalmand:7654
    KALMAND_TOKEN_FILE: /home/kalmand/simulation.token
  volumes: ["simulation:/home/kalmand:ro"]
  healthcheck: {disable: true}

services:
  kalmand:
    <<: *container
    ports: ["127.0.0.1:7654:7654", "127.0.0.1:7655:7655"]
    environment:
      # Gets a token that can write to simulated/ and nowhere else.
      SIMULATION_TOKEN_FILE: /home/kalmand/simulation.token
    volumes: ["data:/data", "simulation:/home/kalmand"]
    stop_grace_period: 1m

  simulated-sensor:
    <<: *feeder
    command: [/usr/lib/kalmand/simulate.sh, sensor]

  simulated-pair:
    <<: *feeder
    command: [/usr/lib/kalmand/simulate.sh, pair]

volumes:
  data:
  simulation:
