# For `promtool test rules`. rules.test.js fails unless each rule is shown here both firing and, on series that it
# reads, not firing.
rule_files: [../../../deploy/alerts.yml]
tests:
  - name: one member with a leader is enough, and an election is too short
    interval: 1m
    input_series:
      - series: up{job="cleat",instance="a"}
        values: 1x20
      - series: up{job="cleat",instance="b"}
        values: 1x20
      - series: cleat_has_leader{job="cleat",instance="a"}
        values: 1x4 0x4 1x10
      - series: cleat_has_leader{job="cleat",instance="b"}
        values: 0x20
    alert_rule_test:
      - { alertname: CleatNoLeader, eval_time: 4m, exp_alerts: [] }
      - { alertname: CleatNoLeader, eval_time: 5m, exp_alerts: [] }
      - alertname: CleatNoLeader
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "cleat has no leader and grants no locks, or none of its nodes can be scraped."
      - { alertname: CleatNoLeader, eval_time: 10m, exp_alerts: [] }

  - name: no node answers, and then the targets go, as pods do
    interval: 1m
    input_series:
      - series: up{job="cleat",instance="a"}
        values: 1x2 0x4 stale
      - series: cleat_has_leader{job="cleat",instance="a"}
        values: 1x2 stale
      - series: up{job="other",instance="a"}
        values: 0x80
    alert_rule_test:
      - { alertname: CleatNoLeader, eval_time: 2m, exp_alerts: [] }
      - alertname: CleatNoLeader
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "cleat has no leader and grants no locks, or none of its nodes can be scraped."
      - alertname: CleatNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "cleat has no leader and grants no locks, or none of its nodes can be scraped."
      - { alertname: CleatNoLeader, eval_time: 70m, exp_alerts: [] }

  - name: only the newest leader's view counts, though the deposed one's lingers
    interval: 1m
    input_series:
      - series: cleat_is_leader{job="cleat",instance="old"}
        values: 1x20
      - series: cleat_term{job="cleat",instance="old"}
        values: 3x20
      - series: cleat_is_leader{job="cleat",instance="new"}
        values: 1x20
      - series: cleat_term{job="cleat",instance="new"}
        values: 4x20
      - series: cleat_member_reachable{job="cleat",instance="old",member="n1"}
        values: 1x20
      - series: cleat_member_reachable{job="cleat",instance="old",member="n2"}
        values: 1x20
      - series: cleat_member_lag_entries{job="cleat",instance="old",member="n2"}
        values: 90000x20
      - series: cleat_member_reachable{job="cleat",instance="new",member="n1"}
        values: 0x9 1x10
      - series: cleat_member_lag_entries{job="cleat",instance="new",member="n1"}
        values: 90000x9 0x10
      - series: cleat_member_reachable{job="cleat",instance="new",member="n2"}
        values: 1x20
      - series: cleat_member_lag_entries{job="cleat",instance="new",member="n2"}
        values: 50000x20
      - series: cleat_member_reachable{job="cleat",instance="new",member="n3"}
        values: 1x20
      - series: cleat_member_lag_entries{job="cleat",instance="new",member="n3"}
        values: 50001x9 0x10
    alert_rule_test:
      - { alertname: CleatMemberDown, eval_time: 2m, exp_alerts: [] }
      - alertname: CleatMemberDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: cleat, member: n1, severity: warning }
            exp_annotations:
              summary: "The leader of cleat cannot reach n1."
      - { alertname: CleatMemberDown, eval_time: 10m, exp_alerts: [] }
      - alertname: CleatMemberLagging
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: cleat, member: n3, severity: warning }
            exp_annotations:
              summary: "n3 of cleat answers, but does not keep up."
      - { alertname: CleatMemberLagging, eval_time: 10m, exp_alerts: [] }

  - name: a member that is not scraped is reported while it runs, and not once it is down
    interval: 1m
    input_series:
      - series: cleat_is_leader{job="cleat",instance="a"}
        values: 1x30
      - series: cleat_term{job="cleat",instance="a"}
        values: 1x30
      - series: cleat_has_leader{job="cleat",instance="a"}
        values: 1x30
      - series: cleat_has_leader{job="cleat",instance="b"}
        values: 1x9 stale
      - series: cleat_member_reachable{job="cleat",instance="a",member="n1"}
        values: 1x30
      - series: cleat_member_reachable{job="cleat",instance="a",member="n2"}
        values: 1x19 0x10
    alert_rule_test:
      - { alertname: CleatMemberNotScraped, eval_time: 9m, exp_alerts: [] }
      - alertname: CleatMemberNotScraped
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "A member of cleat runs, but Prometheus cannot scrape it, so other alerts may stay silent."
      - { alertname: CleatMemberNotScraped, eval_time: 28m, exp_alerts: [] }

  - name: the leader is the one that is not scraped
    interval: 1m
    input_series:
      - series: cleat_has_leader{job="cleat",instance="a"}
        values: 1x9 0x9
      - series: cleat_is_leader{job="cleat",instance="a"}
        values: 0x19
      - series: cleat_term{job="cleat",instance="a"}
        values: 1x19
    alert_rule_test:
      - alertname: CleatMemberNotScraped
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "A member of cleat runs, but Prometheus cannot scrape it, so other alerts may stay silent."
      - { alertname: CleatMemberNotScraped, eval_time: 18m, exp_alerts: [] }

  - name: a node that has been removed still counts three voters, and has an old, full state
    interval: 1m
    input_series:
      - series: cleat_has_leader{job="cleat",instance="a"}
        values: 1x30
      - series: cleat_members{job="cleat",instance="a"}
        values: 2x19 3x10
      - series: cleat_state_bytes{job="cleat",instance="a"}
        values: 801x19 800x10
      - series: cleat_max_state_bytes{job="cleat",instance="a"}
        values: 1000x30
      - series: cleat_locks{job="cleat",instance="a"}
        values: 1600001x19 1600000x10
      - series: cleat_has_leader{job="cleat",instance="b"}
        values: 0x30
      - series: cleat_members{job="cleat",instance="b"}
        values: 3x30
      - series: cleat_state_bytes{job="cleat",instance="b"}
        values: 990x30
      - series: cleat_max_state_bytes{job="cleat",instance="b"}
        values: 1000x30
      - series: cleat_locks{job="cleat",instance="b"}
        values: 1900000x30
    alert_rule_test:
      - { alertname: CleatTooFewMembers, eval_time: 14m, exp_alerts: [] }
      - alertname: CleatTooFewMembers
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "cleat has too few voters to survive the loss of one."
      - { alertname: CleatTooFewMembers, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatStateNearlyFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "The state of cleat is past 80% of its budget of memory."
      - { alertname: CleatStateNearlyFull, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatNearLockLimit
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "cleat is past 80% of its 2,000,000 locks."
      - { alertname: CleatNearLockLimit, eval_time: 20m, exp_alerts: [] }

  - name: a link to a stopped member is not reported, and one to a member that runs is
    interval: 1m
    input_series:
      - series: cleat_peer_link_up{job="cleat",instance="a",from="n1",to="n2",cause="refused"}
        values: 0x14 stale
      - series: cleat_peer_link_up{job="cleat",instance="a",from="n1",to="n2"}
        values: _x15 1x5
      - series: cleat_peer_link_up{job="cleat",instance="b",from="n2",to="n1"}
        values: _x8 1x12
      - series: cleat_peer_link_up{job="cleat",instance="b",from="n2",to="n3"}
        values: _x8 1x12
    alert_rule_test:
      - { alertname: CleatLinkDown, eval_time: 7m, exp_alerts: [] }
      - { alertname: CleatLinkDown, eval_time: 10m, exp_alerts: [] }
      - alertname: CleatLinkDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: cleat, from: n1, to: n2, cause: refused, severity: warning }
            exp_annotations:
              summary: "n1 of cleat cannot connect to n2: refused."
      - { alertname: CleatLinkDown, eval_time: 15m, exp_alerts: [] }

  - name: a wrong answer shows that the far end runs, though it is not scraped
    interval: 1m
    input_series:
      - series: cleat_peer_link_up{job="cleat",instance="a",from="n1",to="n2",cause="secret"}
        values: 0x5
    alert_rule_test:
      - alertname: CleatLinkDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: cleat, from: n1, to: n2, cause: secret, severity: warning }
            exp_annotations:
              summary: "n1 of cleat cannot connect to n2: secret."

  - name: two causes take turns
    interval: 1m
    input_series:
      - series: cleat_peer_link_up{job="cleat",instance="a",from="n1",to="n2",cause="timeout"}
        values: 0 stale 0 stale 0 stale 0
      - series: cleat_peer_link_up{job="cleat",instance="a",from="n1",to="n2",cause="unreachable"}
        values: _ 0 stale 0 stale 0 stale
      - series: cleat_peer_link_up{job="cleat",instance="b",from="n2",to="n1"}
        values: 1x6
    alert_rule_test:
      - alertname: CleatLinkDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: cleat, from: n1, to: n2, cause: timeout, severity: warning }
            exp_annotations:
              summary: "n1 of cleat cannot connect to n2: timeout."
          - exp_labels: { job: cleat, from: n1, to: n2, cause: unreachable, severity: warning }
            exp_annotations:
              summary: "n1 of cleat cannot connect to n2: unreachable."

  - name: a year's certificate warns 21 days before its end, and is critical 3 days before
    interval: 1m
    input_series:
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: "-29721600x30"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: 1815000x30
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="a",setting="peer_tls_ca"}
        values: "-31276800x30"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="a",setting="peer_tls_ca"}
        values: 260400x30
      - series: up{job="cleat",instance="a"}
        values: 1x30
    alert_rule_test:
      - alertname: CleatCertificateExpiring
        eval_time: 14m
        exp_alerts:
          - exp_labels: { job: cleat, setting: peer_tls_ca, severity: warning }
            exp_annotations:
              summary: "A peer_tls_ca of cleat expires in 3d 0h 6m 0s."
      - alertname: CleatCertificateExpiring
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, setting: peer_tls_ca, severity: warning }
            exp_annotations:
              summary: "A peer_tls_ca of cleat expires in 3d 0h 4m 0s."
          - exp_labels: { job: cleat, setting: tls_cert, severity: warning }
            exp_annotations:
              summary: "A tls_cert of cleat expires in 20d 23h 54m 0s."
      - { alertname: CleatCertificateNearlyExpired, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatCertificateNearlyExpired
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: cleat, setting: peer_tls_ca, severity: critical }
            exp_annotations:
              summary: "A peer_tls_ca of cleat expires in 2d 23h 58m 0s."

  - name: one of 100 minutes warns with a fifth left, is critical with a twentieth, and stays so when it fails the scrape
    interval: 1m
    input_series:
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: "-4200x29 stale"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: 1800x29 stale
      - series: up{job="cleat",instance="a"}
        values: 1x29 0x15
    alert_rule_test:
      - { alertname: CleatCertificateExpiring, eval_time: 15m, exp_alerts: [] }
      - alertname: CleatCertificateExpiring
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, setting: tls_cert, severity: warning }
            exp_annotations:
              summary: "A tls_cert of cleat expires in 14m 0s."
      - { alertname: CleatCertificateNearlyExpired, eval_time: 26m, exp_alerts: [] }
      - alertname: CleatCertificateNearlyExpired
        eval_time: 27m
        exp_alerts:
          - exp_labels: { job: cleat, setting: tls_cert, severity: critical }
            exp_annotations:
              summary: "A tls_cert of cleat expires in 3m 0s."
      - alertname: CleatCertificateExpiring
        eval_time: 45m
        exp_alerts:
          - exp_labels: { job: cleat, setting: tls_cert, severity: warning }
            exp_annotations:
              summary: "A tls_cert of cleat has expired."
      - alertname: CleatCertificateNearlyExpired
        eval_time: 45m
        exp_alerts:
          - exp_labels: { job: cleat, setting: tls_cert, severity: critical }
            exp_annotations:
              summary: "A tls_cert of cleat has expired."

  - name: an expired certificate is forgotten once it is renewed, its setting is dropped, or its pod has gone
    interval: 1m
    input_series:
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: "-6000x9 0x10"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="a",setting="tls_cert"}
        values: 0x9 86400x10
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="a",setting="tls_client_ca"}
        values: "-6000x9 stale"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="a",setting="tls_client_ca"}
        values: 0x9 stale
      - series: cleat_certificate_start_timestamp_seconds{job="cleat",instance="b",setting="tls_cert"}
        values: "-6000x5 stale"
      - series: cleat_certificate_expiry_timestamp_seconds{job="cleat",instance="b",setting="tls_cert"}
        values: 0x5 stale
      - series: up{job="cleat",instance="a"}
        values: 1x20
      - series: up{job="cleat",instance="b"}
        values: 1x5 0x3 stale
    alert_rule_test:
      - alertname: CleatCertificateExpiring
        eval_time: 9m
        exp_alerts:
          - exp_labels: { job: cleat, setting: tls_cert, severity: warning }
            exp_annotations:
              summary: "A tls_cert of cleat has expired."
          - exp_labels: { job: cleat, setting: tls_client_ca, severity: warning }
            exp_annotations:
              summary: "A tls_client_ca of cleat has expired."
      - { alertname: CleatCertificateExpiring, eval_time: 10m, exp_alerts: [] }
      - { alertname: CleatCertificateNearlyExpired, eval_time: 10m, exp_alerts: [] }

  - name: a reload that fails for a moment, as when a key comes before its certificate, and one that goes on failing
    interval: 1m
    input_series:
      - series: cleat_reload_failed{job="cleat",instance="a"}
        values: 0 1 1 0 1x7 0
    alert_rule_test:
      - { alertname: CleatReloadFailed, eval_time: 2m, exp_alerts: [] }
      - alertname: CleatReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: cleat, instance: a, severity: warning }
            exp_annotations:
              summary: "a cannot take up its changed settings or certificates, and runs on the old ones."
      - { alertname: CleatReloadFailed, eval_time: 12m, exp_alerts: [] }

  - name: elections among pods that each live too briefly to count many
    interval: 1m
    input_series:
      - series: cleat_term{job="cleat",instance="a"}
        values: 5x15 6 7 8 stale
      - series: cleat_elections_total{job="cleat",instance="a"}
        values: 1x15 2 3 4 stale
      - series: cleat_term{job="cleat",instance="b"}
        values: _x19 9 10 11 12x20
      - series: cleat_elections_total{job="cleat",instance="b"}
        values: _x19 0 1 2 3x20
    alert_rule_test:
      - { alertname: CleatFrequentElections, eval_time: 21m, exp_alerts: [] }
      - alertname: CleatFrequentElections
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "cleat keeps changing its leader."
      - { alertname: CleatFrequentElections, eval_time: 40m, exp_alerts: [] }

  - name: elections in a job's first minutes
    interval: 1m
    input_series:
      - series: cleat_elections_total{job="cleat",instance="a"}
        values: 0+1x10
    alert_rule_test:
      - { alertname: CleatFrequentElections, eval_time: 3m, exp_alerts: [] }
      - alertname: CleatFrequentElections
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "cleat keeps changing its leader."

  - name: one write in five is slow for 20 minutes
    interval: 1m
    input_series:
      - series: cleat_sync_seconds_bucket{job="cleat",instance="a",le="0.1"}
        values: 0+100x20 2080+80x19 3700+100x40
      - series: cleat_sync_seconds_bucket{job="cleat",instance="a",le="0.25"}
        values: 0+100x81
      - series: cleat_sync_seconds_bucket{job="cleat",instance="a",le="+Inf"}
        values: 0+100x81
      - series: cleat_commit_seconds_bucket{job="cleat",instance="a",le="0.25"}
        values: 0+100x20 2080+80x19 3700+100x40
      - series: cleat_commit_seconds_bucket{job="cleat",instance="a",le="0.5"}
        values: 0+100x81
      - series: cleat_commit_seconds_bucket{job="cleat",instance="a",le="+Inf"}
        values: 0+100x81
    alert_rule_test:
      - { alertname: CleatSlowDisk, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatSlowDisk
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: cleat, instance: a, severity: warning }
            exp_annotations:
              summary: "One synced write in a hundred takes over 100 ms on a."
      - { alertname: CleatSlowDisk, eval_time: 50m, exp_alerts: [] }
      - { alertname: CleatSlowCommits, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatSlowCommits
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "One commit in a hundred takes over 250 ms in cleat."
      - { alertname: CleatSlowCommits, eval_time: 50m, exp_alerts: [] }

  - name: members that have run for long come to differ
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="cleat",instance="a"}
        values: "-86400x70"
      - series: cleat_verifications_total{job="cleat",instance="a",result="agree"}
        values: 0+1x70
      - series: cleat_verifications_total{job="cleat",instance="a",result="differ"}
        values: 2x4 3x65
      - series: cleat_verifications_total{job="cleat",instance="a",result="split"}
        values: 2x4 3x65
    alert_rule_test:
      - { alertname: CleatStatesDiffer, eval_time: 4m, exp_alerts: [] }
      - { alertname: CleatStatesSplit, eval_time: 4m, exp_alerts: [] }
      - alertname: CleatStatesDiffer
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "A member of cleat had another state than the majority, and was rebuilt."
      - alertname: CleatStatesSplit
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "The members of cleat differ and no majority agrees, so a lock may have two holders."
      - { alertname: CleatStatesSplit, eval_time: 40m, exp_alerts: [] }
      - { alertname: CleatStatesDiffer, eval_time: 70m, exp_alerts: [] }

  - name: members differ before their first scrape
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="cleat",instance="a"}
        values: 0x70
      - series: cleat_verifications_total{job="cleat",instance="a",result="differ"}
        values: _ 1x69
      - series: cleat_verifications_total{job="cleat",instance="a",result="split"}
        values: _ 1x69
    alert_rule_test:
      - alertname: CleatStatesDiffer
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "A member of cleat had another state than the majority, and was rebuilt."
      - alertname: CleatStatesSplit
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: cleat, severity: critical }
            exp_annotations:
              summary: "The members of cleat differ and no majority agrees, so a lock may have two holders."
      - { alertname: CleatStatesSplit, eval_time: 31m, exp_alerts: [] }
      - { alertname: CleatStatesDiffer, eval_time: 61m, exp_alerts: [] }

  - name: a snapshot that loads, and one that does not come
    interval: 1m
    input_series:
      - series: cleat_serving{job="cleat",instance="a"}
        values: 1 0x2 1 0x11 1
    alert_rule_test:
      - { alertname: CleatMemberNotServing, eval_time: 3m, exp_alerts: [] }
      - alertname: CleatMemberNotServing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, instance: a, severity: warning }
            exp_annotations:
              summary: "a has no state that it may serve from."
      - { alertname: CleatMemberNotServing, eval_time: 17m, exp_alerts: [] }

  - name: one burst of refusals, and then a steady flow
    interval: 1m
    input_series:
      - series: cleat_requests_total{job="cleat",instance="a",command="acquire",code="busy"}
        values: 0+9x50
      - series: cleat_requests_total{job="cleat",instance="a",command="acquire",code="limit"}
        values: 0 50x18 51+1x14 65x15
    alert_rule_test:
      - { alertname: CleatRefusingRequests, eval_time: 4m, exp_alerts: [] }
      - { alertname: CleatRefusingRequests, eval_time: 15m, exp_alerts: [] }
      - alertname: CleatRefusingRequests
        eval_time: 32m
        exp_alerts:
          - exp_labels: { job: cleat, severity: warning }
            exp_annotations:
              summary: "cleat keeps turning requests away at a limit."
      - { alertname: CleatRefusingRequests, eval_time: 45m, exp_alerts: [] }

  - name: a job has not succeeded for 26 hours, and another only seems so to a member that lags
    interval: 1m
    input_series:
      - series: cleat_job_last_success_timestamp_seconds{job="cleat",instance="a",lock="stuck"}
        values: "-93000x19 1200x5"
      - series: cleat_job_last_success_timestamp_seconds{job="cleat",instance="a",lock="fine"}
        values: "-93000x25"
      - series: cleat_job_last_success_timestamp_seconds{job="cleat",instance="b",lock="fine"}
        values: 0x25
    alert_rule_test:
      - { alertname: CleatJobNotSucceeding, eval_time: 15m, exp_alerts: [] }
      - alertname: CleatJobNotSucceeding
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: cleat, lock: stuck, severity: warning }
            exp_annotations:
              summary: "stuck has not succeeded for 26 hours."
      - { alertname: CleatJobNotSucceeding, eval_time: 20m, exp_alerts: [] }

  - name: one waiter in five queues for long, and then none
    interval: 1m
    input_series:
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="300"}
        values: 0+8x20 170+10x40
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="1800"}
        values: 0+10x61
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="+Inf"}
        values: 0+10x61
    alert_rule_test:
      - alertname: CleatLongWaits
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: cleat, severity: info }
            exp_annotations:
              summary: "One waiter in ten queues for over 5 minutes in cleat."
      - { alertname: CleatLongWaits, eval_time: 45m, exp_alerts: [] }

  - name: a member that has seen only one wait, a long one
    interval: 1m
    input_series:
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="300"}
        values: 0+10x20
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="1800"}
        values: 0+10x20
      - series: cleat_wait_seconds_bucket{job="cleat",instance="a",le="+Inf"}
        values: 0+10x20
      - series: cleat_wait_seconds_bucket{job="cleat",instance="b",le="300"}
        values: 0x20
      - series: cleat_wait_seconds_bucket{job="cleat",instance="b",le="1800"}
        values: 0 1x19
      - series: cleat_wait_seconds_bucket{job="cleat",instance="b",le="+Inf"}
        values: 0 1x19
    alert_rule_test:
      - { alertname: CleatLongWaits, eval_time: 20m, exp_alerts: [] }

  - name: every member counts the same expiries
    interval: 1m
    input_series:
      - series: cleat_expiries_total{job="cleat",instance="a"}
        values: 0+50x20 1100+100x30
      - series: cleat_expiries_total{job="cleat",instance="b"}
        values: 0+50x20 1100+100x30
    alert_rule_test:
      - { alertname: CleatManyExpiries, eval_time: 20m, exp_alerts: [] }
      - alertname: CleatManyExpiries
        eval_time: 45m
        exp_alerts:
          - exp_labels: { job: cleat, severity: info }
            exp_annotations:
              summary: "More than one grant a second runs out unreleased in cleat."
