# For "promtool test rules". Each rule is silent at first, and fires later.
rule_files: [../../../../docs/alerts.yml]
evaluation_interval: 1m

tests:
  - name: two hosts that export an overdue job give one alert
    interval: 1m
    input_series:
      - {series: 'redlockctl_overdue{key="backup",instance="a"}', values: 0x9 1x20}
      - {series: 'redlockctl_overdue{key="backup",instance="b"}', values: 0x9 1x20}
      - {series: 'redlockctl_overdue{key="report",instance="a"}', values: 0x30}
    alert_rule_test:
      - {alertname: RedlockctlJobOverdue, eval_time: 12m}
      - alertname: RedlockctlJobOverdue
        eval_time: 16m
        exp_alerts:
          - exp_labels: {key: backup, severity: critical}
            exp_annotations:
              summary: The job backup is due and has not succeeded
              description: "'redlockctl history KEY' shows its runs."

  - name: a failure alerts unless another host takes over
    interval: 1m
    input_series:
      - {series: 'redlockctl_last_run_success{key="backup"}', values: 1x4 0x30}
      - {series: 'redlockctl_last_run_success{key="taken-over"}', values: 1x4 0x9 1x20}
      - {series: 'redlockctl_overdue{key="backup"}', values: 0x35}
      - {series: 'redlockctl_overdue{key="taken-over"}', values: 0x35}
    alert_rule_test:
      - {alertname: RedlockctlJobFailing, eval_time: 10m}
      - alertname: RedlockctlJobFailing
        eval_time: 21m
        exp_alerts:
          - exp_labels: {key: backup, severity: warning}
            exp_annotations:
              summary: The last run of backup did not succeed
              description: "'redlockctl history KEY' shows how it ended, and on which host."

  - name: a long hold alerts only if others wait
    interval: 1m
    input_series:
      - {series: 'redlockctl_held_seconds{key="deploy"}', values: 21000+60x40}
      - {series: 'redlockctl_waiters{key="deploy"}', values: 2x40}
      - {series: 'redlockctl_held_seconds{key="daemon"}', values: 90000+60x40}
      - {series: 'redlockctl_waiters{key="daemon"}', values: 0x40}
    alert_rule_test:
      - {alertname: RedlockctlQueueStuck, eval_time: 20m}
      - alertname: RedlockctlQueueStuck
        eval_time: 30m
        exp_alerts:
          - exp_labels: {key: deploy, severity: warning}
            exp_annotations:
              summary: deploy has been held for 6h 20m 0s, and others wait
              description: "'redlockctl inspect KEY' shows the holder."

  - name: a file that is no longer replaced alerts
    interval: 1m
    input_series:
      - {series: 'node_textfile_mtime_seconds{instance="a",file="/var/lib/prometheus/node-exporter/redlockctl.prom"}', values: 0+60x10 600x30}
      - {series: 'node_textfile_mtime_seconds{instance="b",file="redlockctl.prom"}', values: 0+60x40}
      - {series: 'node_textfile_mtime_seconds{instance="a",file="apt.prom"}', values: 0x40}
    alert_rule_test:
      - {alertname: RedlockctlMetricsStale, eval_time: 24m}
      - alertname: RedlockctlMetricsStale
        eval_time: 26m
        exp_alerts:
          - exp_labels: {instance: a, file: /var/lib/prometheus/node-exporter/redlockctl.prom, severity: critical}
            exp_annotations:
              summary: The redlockctl metrics on a are no longer updated
              description: Run 'redlockctl metrics' there to see why.

  - name: a flushed store alerts
    interval: 1m
    input_series:
      - {series: 'redlockctl_overdue{key="backup"}', values: 0x19 stale}
    alert_rule_test:
      - {alertname: RedlockctlNoJobs, eval_time: 19m}
      - alertname: RedlockctlNoJobs
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No job with a schedule is known
              description: The store has lost its data, or its metrics do not reach Prometheus.
