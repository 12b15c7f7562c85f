# The whole service on one host, fed by a simulated fleet. See docs/deploy.md.
#   docker compose up --build --scale worker=2

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-modewatch: &modewatch
  <<: *service
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  depends_on:
    kafka: {condition: service_healthy}

x-check: &check
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 3m

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:29093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      # INSIDE is for the other containers, and HOST for programs on the host.
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:29093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # For each partition. The simulated fleet alone writes tens of gigabytes a day.
      KAFKA_LOG_RETENTION_BYTES: 250000000
      KAFKA_LOG_SEGMENT_BYTES: 50000000
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/19092"]

  worker:
    <<: *modewatch
    command: worker /fleet/fleet.yaml --broker kafka:19092 --bind 0.0.0.0 --port 6066
      --alertmanager http://alertmanager:9093 --page-url http://127.0.0.1:8765 --log-format json
    volumes:
      - ${FLEET_FOLDER:-./services/modewatch/simulation/machines}:/fleet:ro
      - kernels:/var/cache/modewatch
    stop_grace_period: 30s
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:6066/health')"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.20
    command: mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "mosquitto:/mosquitto/data"]
    healthcheck:
      <<: *check
      test: [CMD, mosquitto_pub, -L, "mqtt://127.0.0.1:1883/health", -n]

  bridge:
    <<: *modewatch
    command: bridge /fleet/fleet.yaml --mqtt mqtt://mosquitto:1883 --name plant
      --topic 'plant/{asset}/sample' --topic 'plant/{asset}/{channel}' --topic 'spBv1.0/#'
      --broker kafka:19092 --bind 0.0.0.0 --port 6067 --log-format json
    volumes:
      - ${FLEET_FOLDER:-./services/modewatch/simulation/machines}:/fleet:ro
      - kernels:/var/cache/modewatch
    depends_on:
      kafka: {condition: service_healthy}
      mosquitto: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:6067/health')"]

  simulator:
    <<: *modewatch
    command: demo --feed-only --seconds inf --broker kafka:19092
    volumes: ["kernels:/var/cache/modewatch"]
    depends_on:
      worker: {condition: service_healthy}

  view:
    <<: *modewatch
    command: view --broker kafka:19092 --bind 0.0.0.0 --port 8765
      --store postgresql://modewatch@postgres:5432/modewatch
    environment:
      PGPASSWORD: ${STORE_PASSWORD:-modewatch}
      # With VIEW_USERS=/fleet/users.yaml, people log in and operators can act.
      MODEWATCH_USERS: ${VIEW_USERS:-}
    volumes:
      - ${FLEET_FOLDER:-./services/modewatch/simulation/machines}:/fleet:ro
    ports: ["127.0.0.1:8765:8765"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8765/health')"]

  postgres:
    <<: *service
    image: postgres:15.14
    environment:
      # It has no port on the host. The passwords are set at the first start.
      POSTGRES_PASSWORD: ${STORE_PASSWORD:-modewatch}
      STORE_PASSWORD: ${STORE_PASSWORD:-modewatch}
      STORE_READER_PASSWORD: ${STORE_READER_PASSWORD:-grafana}
    volumes: ["./deploy/postgres:/docker-entrypoint-initdb.d:ro", "postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *check
      test: [CMD, pg_isready, -d, "postgresql://modewatch@127.0.0.1:5432/modewatch"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command: --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
      --storage.tsdb.retention.time=30d --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command: --config.file=/etc/alertmanager/alertmanager.yml --storage.path=/alertmanager
      --web.listen-address=0.0.0.0:9093 --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:12.3.1
    environment:
      # Anyone who reaches the port may look. Logging in is off, and with it the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      STORE_READER_PASSWORD: ${STORE_READER_PASSWORD:-grafana}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  kernels:
  mosquitto:
  postgres:
  prometheus:
  alertmanager:
  grafana:
