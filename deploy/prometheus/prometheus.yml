global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts HowfarDown and HowfarMissing know the job by this name.
  - job_name: howfar
    static_configs:
      - targets: ["howfar:9464"]
