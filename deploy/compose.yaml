# howfar, Prometheus and Grafana on one machine, reachable only from that machine.
# The two secrets come from the environment, or from a file .env beside this one.
name: howfar

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  howfar:
    <<: *confined
    image: howfar:1.0.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    environment:
      HOWFAR_ALLOW_BUILD: "true"
      HOWFAR_ADMIN_TOKEN: ${HOWFAR_ADMIN_TOKEN:?choose a token for builds}
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:5000:5000"]
    volumes:
      - stores:/stores
      # On disk rather than in memory, since uploads wait here.
      - scratch:/tmp
    # Longer than --drain-seconds.
    stop_grace_period: 30s

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/howfar.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    tmpfs: [/tmp]
    depends_on: [prometheus]

volumes:
  stores:
  scratch:
  prometheus:
  grafana:
