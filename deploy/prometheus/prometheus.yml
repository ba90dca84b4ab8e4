global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# To send alerts on, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]

# Compose's DNS answers with the address of every replica, so new workers are found by themselves.
scrape_configs:
  - job_name: pulsewarden-api
    dns_sd_configs:
      - {names: [api], type: A, port: 8000}
  - job_name: pulsewarden-worker
    dns_sd_configs:
      - {names: [worker], type: A, port: 9100}
