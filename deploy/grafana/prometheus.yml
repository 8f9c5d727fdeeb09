# A scrape job for Prometheus. Each target is a gateway whose config has a [metrics] table.
scrape_configs:
  - job_name: cellgauge
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9464"]
        labels:
          instance: gw01 # the dashboard shows this as the gateway's name
