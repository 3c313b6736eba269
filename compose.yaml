# A cabinet on one computer: Mosquitto, the simulated controller and the daemon, on synthetic traffic.
# `docker compose up --build`, then open http://127.0.0.1:8161.
# The services share one network namespace, so they meet on 127.0.0.1 as they would in a cabinet.
x-edge-agent: &edge-agent
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  network_mode: service:broker
  volumes:
    - ./config/compose:/etc/edge-agent:ro
    - state:/var/lib/edge-agent

x-prepared: &prepared
  broker: {condition: service_started}
  prepare: {condition: service_completed_successfully}

services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:8161:8161"]
    volumes:
      - ./config/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  prepare:
    <<: *edge-agent
    entrypoint: [python, /etc/edge-agent/prepare.py, /etc/edge-agent/site.yaml]

  simulator:
    <<: *edge-agent
    command: [simulate, -c, /etc/edge-agent/site.yaml]
    depends_on: *prepared
    healthcheck: {disable: true}
    restart: unless-stopped

  daemon:
    <<: *edge-agent
    depends_on: *prepared
    restart: unless-stopped
    stop_grace_period: 150s

  sensors:
    <<: *edge-agent
    entrypoint:
      - sh
      - -c
      - exec edge-agent feed /var/lib/edge-agent/synthetic.csv -c /etc/edge-agent/site.yaml --day "$$(cat /var/lib/edge-agent/today)"
    depends_on:
      daemon: {condition: service_healthy}
    healthcheck: {disable: true}

volumes:
  broker:
  state:
