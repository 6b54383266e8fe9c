# Prometheus alert rules for "redlockctl metrics" in a textfile, and for a scrape of "redlockctl serve". See monitoring.md.
# Several hosts may export the same store, so each rule gives one alert for a key and its prefix.
# With more than one store, add the label that tells them apart to each "by".
groups:
  - name: redlockctl
    rules:
      - alert: RedlockctlJobOverdue
        expr: max by (prefix, key) (redlockctl_overdue unless redlockctl_unknown == 1) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The job {{ $labels.key }} is due and has not succeeded"
          description: "'redlockctl history KEY' shows its runs."

      - alert: RedlockctlJobUnknown
        expr: max by (prefix, key) (redlockctl_unknown) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The store cannot tell how the job {{ $labels.key }} is"
          description: "'redlockctl check --key KEY' gives the cause."

      # Only a key with a schedule has redlockctl_overdue, so a one-off key raises no alarm.
      # While the lock is held, another host may be making up for the failure. That excuse
      # ends with the third failure in a day, or a job that fails all the time would always have it.
      - alert: RedlockctlJobFailing
        expr: |
          min by (prefix, key) (redlockctl_last_run_success and redlockctl_overdue) == 0
          unless (
            max by (prefix, key) (redlockctl_holders) > 0
            unless max by (prefix, key) (
              round(sum without (outcome) (increase(redlockctl_runs_total{outcome!="succeeded"}[1d])))
            ) >= 3
          )
        # Long enough for another host to take over from one that failed.
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The last run of {{ $labels.key }} did not succeed"
          description: "'redlockctl history KEY' shows how it ended, and on which host."

      # The count falls if a tick is started late after all, and increase() would take that for a new count from 0.
      - alert: RedlockctlTicksMissed
        expr: max by (prefix, key) (redlockctl_missed_ticks_total - min_over_time(redlockctl_missed_ticks_total[1h])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The job {{ $labels.key }} was not started for {{ $value }} of its ticks"
          description: "'redlockctl history --missed KEY' shows which."

      - alert: RedlockctlScheduleConflict
        expr: max by (prefix, key) (redlockctl_conflict) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.key }} is called with two schedules"
          description: "'redlockctl check --key KEY' shows both. If they are two jobs, give each its own --job."

      - alert: RedlockctlQueueStuck
        expr: max by (prefix, key) (redlockctl_held_seconds > 6 * 3600 and redlockctl_waiters > 0)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.key }} has been held for {{ $value | humanizeDuration }}, and others wait"
          description: "'redlockctl inspect KEY' shows the holder."

      # Callers that do not wait form no queue, and with -q -E 0 they say nothing.
      - alert: RedlockctlCallsSkipped
        expr: max by (prefix, key) (redlockctl_held_seconds > 6 * 3600 and increase(redlockctl_skips_total[6h]) > 0)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.key }} has been held for {{ $value | humanizeDuration }}, and calls are skipped"
          description: "'redlockctl inspect KEY' shows the holder. --max-runtime stops a job that hangs."

      # While the store cannot be read, the file keeps its old, good values.
      - alert: RedlockctlMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?redlockctl[^/]*[.]prom"} > 15 * 60
        labels:
          severity: critical
        annotations:
          summary: "The redlockctl metrics on {{ $labels.instance }} are no longer updated"
          description: "Run 'redlockctl metrics' there to see why."

      # A server then gives no other metric, so no other rule can fire.
      - alert: RedlockctlStoreUnreadable
        expr: redlockctl_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "redlockctl on {{ $labels.instance }} cannot read its store"
          description: "Its log and its status page say why."

      # A store that has lost its data has no overdue job either. With several prefixes,
      # the first line finds one whose jobs have gone within the last day.
      - alert: RedlockctlNoJobs
        expr: |
          (group by (prefix) (last_over_time(redlockctl_overdue[1d])) unless group by (prefix) (redlockctl_overdue or redlockctl_up == 0))
          or on () (absent(redlockctl_overdue) unless on () redlockctl_up == 0)
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "No job with a schedule is known"
          description: "The store has lost its data, or its metrics do not reach Prometheus."
