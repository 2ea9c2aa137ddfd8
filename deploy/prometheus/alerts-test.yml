# For `promtool test rules`.
rule_files: [alerts.yml]

tests:
  - name: a sound cluster with a few mishaps raises no alert
    interval: 1m
    input_series:
      - {series: 'up{job="reelmill"}', values: 1+0x70}
      - {series: 'reelmill_database_up', values: 1+0x70}
      - {series: 'reelmill_verifications_failed_total', values: 0+0x70}
      - {series: 'reelmill_slots_wanted', values: 4+0x70}
      - {series: 'reelmill_workers', values: 2+0x70}
      - {series: 'reelmill_queue_oldest_seconds{kind="encode"}', values: 60+0x70}
      - {series: 'reelmill_leases_expired_total', values: 0+0x55 1+0x14}
      - {series: 'reelmill_task_retries_total{kind="encode"}', values: 0+1x70}
      - {series: 'reelmill_task_duration_seconds_count{kind="encode"}', values: 0+20x70}
      - {series: 'reelmill_jobs_ended_total{state="failed"}', values: 0+0x30 1+0x39}
      - {series: 'reelmill_jobs_ended_total{state="succeeded"}', values: 0+1x70}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"}) or vector(0)
        eval_time: 1h
        exp_samples: [{labels: "{}", value: 0}]

  - name: a broken one raises every alert
    interval: 1m
    input_series:
      - {series: 'up{job="reelmill"}', values: 0+0x70}
      - {series: 'reelmill_database_up', values: 0+0x70}
      - {series: 'reelmill_verifications_failed_total', values: 0+0x55 1+0x14}
      - {series: 'reelmill_slots_wanted', values: 4+0x70}
      - {series: 'reelmill_workers', values: 0+0x70}
      - {series: 'reelmill_queue_oldest_seconds{kind="encode"}', values: 4000+0x70}
      - {series: 'reelmill_leases_expired_total', values: 0+1x70}
      - {series: 'reelmill_task_retries_total{kind="encode"}', values: 0+5x70}
      - {series: 'reelmill_task_duration_seconds_count{kind="encode"}', values: 0+20x70}
      - {series: 'reelmill_jobs_ended_total{state="failed"}', values: 0+1x70}
      - {series: 'reelmill_jobs_ended_total{state="succeeded"}', values: 0+1x70}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"}) or vector(0)
        eval_time: 1h
        exp_samples: [{labels: "{}", value: 8}]
