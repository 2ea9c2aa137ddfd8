groups:
  - name: reelmill
    rules:
      - alert: ReelmillDown
        expr: absent(up{job="reelmill"} == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No coordinator answers.

      - alert: ReelmillDatabaseDown
        expr: reelmill_database_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A coordinator cannot reach its database.

      - alert: ReelmillVerificationFailed
        expr: sum(increase(reelmill_verifications_failed_total[15m])) > 0
        labels:
          severity: critical
        annotations:
          summary: An output did not decode to what was encoded, and was not published. Suspect a worker's hardware, or a bug.

      - alert: ReelmillNoWorkers
        expr: max(reelmill_slots_wanted) > 0 and max(reelmill_workers) == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Tasks wait, and no worker is connected.

      - alert: ReelmillQueueSlow
        expr: max(reelmill_queue_oldest_seconds) > 3600
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A task has waited for over an hour. Add workers.

      - alert: ReelmillWorkersLost
        expr: sum(increase(reelmill_leases_expired_total[15m])) > 5
        labels:
          severity: warning
        annotations:
          summary: Workers keep vanishing in mid-task. Look for evictions, or too little memory.

      - alert: ReelmillTasksRetried
        expr: sum(rate(reelmill_task_retries_total[15m])) > 0.1 * sum(rate(reelmill_task_duration_seconds_count[15m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: There is more than one retry for every ten finished tasks.

      - alert: ReelmillJobsFailing
        expr: sum(increase(reelmill_jobs_ended_total{state="failed"}[1h])) > 2 and sum(increase(reelmill_jobs_ended_total{state="failed"}[1h])) > 0.25 * sum(increase(reelmill_jobs_ended_total[1h]))
        labels:
          severity: warning
        annotations:
          summary: Over a quarter of the last hour's jobs have failed.
