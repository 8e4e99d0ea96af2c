# `npm run render:kubernetes` makes this file from deploy/alerts.yml.
# Prometheus rules. They expect each cluster to be a job whose name starts with "cleat".
# docs/operations.md says what to do about each.
groups:
  - name: cleat
    rules:
      - alert: CleatNoLeader
        expr: max by (job) (cleat_has_leader) == 0 or max by (job) (up{job=~"cleat.*"}) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} has no leader, and grants no locks."

      - alert: CleatMemberDown
        expr: max by (job, member) (cleat_member_reachable) == 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "The leader of {{ $labels.job }} cannot reach {{ $labels.member }}."

      - alert: CleatMemberLagging
        expr: max by (job, member) (cleat_member_lag_entries and cleat_member_reachable == 1) > 50000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.member }} of {{ $labels.job }} answers, but does not keep up."

      - alert: CleatTooFewMembers
        expr: max by (job) (cleat_members) < 3
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has too few voters to survive the loss of one."

      - alert: CleatFrequentElections
        expr: max by (job) (increase(cleat_elections_total[15m])) > 6
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} keeps changing its leader."

      - alert: CleatSlowDisk
        expr: histogram_quantile(0.99, rate(cleat_sync_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One synced write in a hundred takes over 100 ms on {{ $labels.instance }}."

      - alert: CleatSlowCommits
        expr: histogram_quantile(0.99, sum by (job, le) (rate(cleat_commit_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One commit in a hundred takes over 250 ms in {{ $labels.job }}."

      - alert: CleatStatesDiffer
        expr: max by (job) (increase(cleat_verifications_total{result="differ"}[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: "A member of {{ $labels.job }} had another state than the majority, and was rebuilt."

      - alert: CleatStatesSplit
        expr: max by (job) (increase(cleat_verifications_total{result="split"}[30m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "The members of {{ $labels.job }} differ and no majority agrees, so a lock may have two holders."

      - alert: CleatMemberNotServing
        expr: cleat_serving == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is still waiting to get its state from a snapshot."

      - alert: CleatStateNearlyFull
        expr: max by (job) (cleat_state_bytes / cleat_max_state_bytes) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The state of {{ $labels.job }} is past 80% of its budget of memory."

      - alert: CleatNearLockLimit
        expr: max by (job) (cleat_locks) > 1600000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} is past 80% of its 2,000,000 locks."

      - alert: CleatRefusingRequests
        expr: sum by (job) (rate(cleat_requests_total{code="limit"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} keeps turning requests away at a limit."

      # These concern the applications. Set their thresholds by what is normal for yours.

      # For daily jobs among metrics_locks. For others, copy the rule and select them, as in {lock=~"cron/hourly/.*"}.
      - alert: CleatJobNotSucceeding
        expr: time() - max by (job, lock) (cleat_job_last_success_timestamp_seconds) > 26 * 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.lock }} has not succeeded for 26 hours."

      - alert: CleatLongWaits
        expr: max by (job) (histogram_quantile(0.9, rate(cleat_wait_seconds_bucket[30m]))) > 300
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "One waiter in ten queues for over 5 minutes in {{ $labels.job }}."

      - alert: CleatManyExpiries
        expr: max by (job) (rate(cleat_expiries_total[10m])) > 1
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "More than one grant a second runs out unreleased in {{ $labels.job }}."
