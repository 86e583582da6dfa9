# One line on one machine. See docs/operations.md.
name: pasarela

x-confined: &confined
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local

x-pasarela: &pasarela
  <<: *confined
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  init: true

x-passwords: &passwords
  MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
  CONSOLE_MQTT_PASSWORD: ${CONSOLE_MQTT_PASSWORD:?set it in .env}

services:
  # It depends on no other: it cuts without them, and connects when they come.
  gateway:
    <<: *pasarela
    command: [run, /site, --data, /data]
    restart: always
    stop_grace_period: 30s
    environment:
      <<: *passwords
      INFLUXDB_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
    volumes: ["./site:/site:ro", "data:/data"]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/health')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  accounts:
    <<: *pasarela
    command: [mosquitto, /site, --out, /generated/mosquitto, --listen, "0.0.0.0:1883"]
    environment: *passwords
    volumes: ["./site:/site:ro", "generated:/generated"]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /generated/mosquitto/mosquitto.conf]
    user: "10001:10001" # the owner of its passwords
    restart: always
    depends_on:
      accounts: {condition: service_completed_successfully}
    volumes: ["generated:/generated"]
    ports: ["127.0.0.1:1883:1883"]

  influxdb:
    image: influxdb:1.8
    restart: always
    security_opt: ["no-new-privileges:true"]
    logging: *logging
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      # The image reads the rest only while its volume is empty.
      INFLUXDB_DB: pasarela
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_WRITE_USER: gateway
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?set it in .env}
    volumes: ["influxdb:/var/lib/influxdb"]

  dashboards:
    <<: *pasarela
    command: [dashboards, /site, --out, /generated/grafana, --reader, grafana]
    volumes: ["./site:/site:ro", "generated:/generated"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.0
    restart: always
    depends_on:
      dashboards: {condition: service_completed_successfully}
    environment:
      GF_PATHS_PROVISIONING: /generated/grafana
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?set it in .env}
    volumes: ["generated:/generated:ro", "grafana:/var/lib/grafana"]
    ports: ["127.0.0.1:3000:3000"]

  # docker compose run --rm tools user add /site supervisor1 --role supervisor --console
  tools:
    <<: *pasarela
    profiles: [tools]
    command: [check, /site]
    volumes: ["./site:/site"]

  # docker compose --profile trial up: the plant, for a site whose devices are all on loopback.
  simulator:
    <<: *pasarela
    profiles: [trial]
    command: [simulate, /site]
    network_mode: service:gateway
    environment:
      PASARELA_BUS_USER: pasarela-console
      PASARELA_BUS_PASSWORD: ${CONSOLE_MQTT_PASSWORD:?set it in .env}
    volumes: ["./site:/site:ro"]

volumes:
  data:
  generated:
  grafana:
  influxdb:
