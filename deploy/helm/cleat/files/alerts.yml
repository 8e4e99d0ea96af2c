# `npm run render:kubernetes` makes this file from deploy/alerts.yml.
# Prometheus rules. They expect each cluster to be a job whose name starts with "cleat", and each node to be a target.
# docs/operations.md says what to do about each.
#
# Three things shape them. An `instance` may last only until the next restart, so what concerns the cluster is summed
# up by job. A member that hears from no leader has old figures, so those are left out. And a deposed leader's series
# may linger, so only the leader of the highest term is asked about the others.
groups:
  - name: cleat
    rules:
      # This holds as well when no node answers, and for an hour after the last target has gone.
      - alert: CleatNoLeader
        expr: count by (job) (last_over_time(up{job=~"cleat.*"}[1h])) unless on (job) cleat_has_leader == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} has no leader and grants no locks, or none of its nodes can be scraped."

      - alert: CleatMemberDown
        expr: |
          max by (job, member) (
            cleat_member_reachable and on (job, instance) topk by (job) (1, cleat_term and cleat_is_leader == 1)
          ) == 0
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "The leader of {{ $labels.job }} cannot reach {{ $labels.member }}."

      # Fewer nodes are scraped than the leader reaches, or the leader itself is not scraped.
      - alert: CleatMemberNotScraped
        expr: |
          count by (job) (cleat_has_leader == 1)
          unless on (job) count by (job) (cleat_has_leader) >= count by (job) (
            cleat_member_reachable == 1 and on (job, instance) topk by (job) (1, cleat_term and cleat_is_leader == 1)
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A member of {{ $labels.job }} runs, but Prometheus cannot scrape it, so other alerts may stay silent."

      - alert: CleatMemberLagging
        expr: |
          max by (job, member) (
            cleat_member_lag_entries and cleat_member_reachable == 1
            and on (job, instance) topk by (job) (1, cleat_term and cleat_is_leader == 1)
          ) > 50000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.member }} of {{ $labels.job }} answers, but does not keep up."

      - alert: CleatTooFewMembers
        expr: max by (job) (cleat_members and cleat_has_leader == 1) < 3
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has too few voters to survive the loss of one."

      # A link counts only if something runs at its far end: a node that is scraped, or one that has answered wrongly.
      # The range keeps the wait from starting again when two causes take turns.
      - alert: CleatLinkDown
        expr: |
          min by (job, from, to, cause) (min_over_time(cleat_peer_link_up[2m])) == 0
          and on (job, from, to) (
            cleat_peer_link_up{cause=~"certificate|secret|protocol"} == 0
            or cleat_peer_link_up == 0
            and on (job, to) label_replace(count by (job, from) (cleat_peer_link_up), "to", "$1", "from", "(.+)")
          )
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.from }} of {{ $labels.job }} cannot connect to {{ $labels.to }}: {{ $labels.cause }}."

      # An expired certificate may fail the scrape itself, so a target that is down keeps the dates that it last gave.
      - alert: CleatCertificateExpiring
        expr: |
          min by (job, setting) (
            last_over_time(cleat_certificate_expiry_timestamp_seconds[1d]) - time() < clamp_max((
              last_over_time(cleat_certificate_expiry_timestamp_seconds[1d])
              - last_over_time(cleat_certificate_start_timestamp_seconds[1d])
            ) / 5, 21 * 86400)
            unless (
              last_over_time(cleat_certificate_expiry_timestamp_seconds[1d])
              unless cleat_certificate_expiry_timestamp_seconds unless on (job, instance) up == 0
            )
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            A {{ $labels.setting }} of {{ $labels.job }}
            {{ if gt $value 0.0 }}expires in {{ humanizeDuration $value }}{{ else }}has expired{{ end }}.

      - alert: CleatCertificateNearlyExpired
        expr: |
          min by (job, setting) (
            last_over_time(cleat_certificate_expiry_timestamp_seconds[1d]) - time() < clamp_max((
              last_over_time(cleat_certificate_expiry_timestamp_seconds[1d])
              - last_over_time(cleat_certificate_start_timestamp_seconds[1d])
            ) / 20, 3 * 86400)
            unless (
              last_over_time(cleat_certificate_expiry_timestamp_seconds[1d])
              unless cleat_certificate_expiry_timestamp_seconds unless on (job, instance) up == 0
            )
          )
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: >-
            A {{ $labels.setting }} of {{ $labels.job }}
            {{ if gt $value 0.0 }}expires in {{ humanizeDuration $value }}{{ else }}has expired{{ end }}.

      - alert: CleatReloadFailed
        expr: cleat_reload_failed == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot take up its changed settings or certificates, and runs on the old ones."

      # The term outlives restarts, which the counter does not. The counter covers a job's first minutes.
      - alert: CleatFrequentElections
        expr: |
          max by (job) (cleat_term) - max by (job) (cleat_term offset 15m) > 6
          or max by (job) (increase(cleat_elections_total[15m])) > 6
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

      # The first comparison may come before a node's first scrape, and `increase` misses a series that begins at 1.
      - alert: CleatStatesDiffer
        expr: |
          max by (job) (
            increase(cleat_verifications_total{result="differ"}[1h]) > 0
            or cleat_verifications_total{result="differ"} > 0
            and on (job, instance) time() - process_start_time_seconds < 3600
          )
        labels: { severity: critical }
        annotations:
          summary: "A member of {{ $labels.job }} had another state than the majority, and was rebuilt."

      - alert: CleatStatesSplit
        expr: |
          max by (job) (
            increase(cleat_verifications_total{result="split"}[30m]) > 0
            or cleat_verifications_total{result="split"} > 0
            and on (job, instance) time() - process_start_time_seconds < 1800
          )
        labels: { severity: critical }
        annotations:
          summary: "The members of {{ $labels.job }} differ and no majority agrees, so a lock may have two holders."

      - alert: CleatMemberNotServing
        expr: cleat_serving == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no state that it may serve from."

      - alert: CleatStateNearlyFull
        expr: max by (job) (cleat_state_bytes / cleat_max_state_bytes and cleat_has_leader == 1) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The state of {{ $labels.job }} is past 80% of its budget of memory."

      - alert: CleatNearLockLimit
        expr: max by (job) (cleat_locks and cleat_has_leader == 1) > 1600000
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

      # Every member sees every wait, so the sum has the same proportions, and one that has just started cannot skew it.
      - alert: CleatLongWaits
        expr: histogram_quantile(0.9, sum by (job, le) (rate(cleat_wait_seconds_bucket[30m]))) > 300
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
