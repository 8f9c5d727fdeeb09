# The agent and a broker: docker compose -f deploy/container/compose.yaml up -d
name: cellgauge

services:
  agent:
    build:
      context: ../..
      dockerfile: deploy/container/Containerfile
    depends_on: [broker]
    restart: unless-stopped
    stop_grace_period: 30s # time to flush and say `offline`
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: { driver: local } # it rotates
    volumes:
      - ./cellgauge.toml:/etc/cellgauge/cellgauge.toml:ro
      - state:/var/lib/cellgauge
      - kernels:/var/cache/cellgauge

  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    # This broker lets anyone in. Give it passwords before you open it beyond loopback.
    ports: ["127.0.0.1:1883:1883"]
    logging: { driver: local }
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

volumes:
  state:
  kernels:
  broker:
