# For promtool test rules.
rule_files: [../../../deploy/alerts.yml]
tests:
  - name: a healthy cluster that has changed its leader once raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="cleat",instance="a"}', values: 1x30 }
      - { series: 'cleat_has_leader{job="cleat",instance="a"}', values: 1x30 }
      - { series: 'cleat_members{job="cleat",instance="a"}', values: 3x30 }
      - { series: 'cleat_elections_total{job="cleat",instance="a"}', values: 1x20 2x10 }
      - { series: 'cleat_member_reachable{job="cleat",instance="a",member="n2"}', values: 1x30 }
      - { series: 'cleat_serving{job="cleat",instance="a"}', values: 1x20 0x2 1x8 }
      - { series: 'cleat_state_bytes{job="cleat",instance="a"}', values: 790x30 }
      - { series: 'cleat_max_state_bytes{job="cleat",instance="a"}', values: 1000x30 }
      - { series: 'cleat_verifications_total{job="cleat",instance="a",result="agree"}', values: 0+1x30 }
      - { series: 'cleat_verifications_total{job="cleat",instance="a",result="differ"}', values: 0x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 25m, exp_samples: [] }

  - name: no leader, whether or not the nodes answer
    interval: 1m
    input_series:
      - { series: 'cleat_has_leader{job="cleat",instance="a"}', values: 0x5 }
      - { series: 'up{job="cleat-dark",instance="b"}', values: 0x5 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="CleatNoLeader",alertstate="firing"})
        eval_time: 2m
        exp_samples: [{ value: 2 }]

  - name: a member that is down is not also reported as lagging
    interval: 1m
    input_series:
      - { series: 'cleat_member_reachable{job="cleat",member="down"}', values: 0x10 }
      - { series: 'cleat_member_lag_entries{job="cleat",member="down"}', values: 90000x10 }
      - { series: 'cleat_member_reachable{job="cleat",member="slow"}', values: 1x10 }
      - { series: 'cleat_member_lag_entries{job="cleat",member="slow"}', values: 90000x10 }
    promql_expr_test:
      - expr: count by (alertname, member) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="CleatMemberDown",member="down"}', value: 1 }
          - { labels: '{alertname="CleatMemberLagging",member="slow"}', value: 1 }

  - name: a state that fills up, and members that differ
    interval: 1m
    input_series:
      - { series: 'cleat_state_bytes{job="cleat",instance="a"}', values: 810x20 }
      - { series: 'cleat_max_state_bytes{job="cleat",instance="a"}', values: 1000x20 }
      - { series: 'cleat_serving{job="cleat",instance="a"}', values: 0x20 }
      - { series: 'cleat_verifications_total{job="cleat",instance="a",result="differ"}', values: 0x5 1x15 }
      - { series: 'cleat_verifications_total{job="cleat",instance="a",result="split"}', values: 0x5 1x15 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="CleatMemberNotServing"}', value: 1 }
          - { labels: '{alertname="CleatStateNearlyFull"}', value: 1 }
          - { labels: '{alertname="CleatStatesDiffer"}', value: 1 }
          - { labels: '{alertname="CleatStatesSplit"}', value: 1 }

  - name: a job that has not succeeded for over a day, though one member lags
    interval: 2m
    input_series:
      - { series: 'cleat_job_last_success_timestamp_seconds{job="cleat",instance="a",lock="stuck"}', values: 60x900 }
      - { series: 'cleat_job_last_success_timestamp_seconds{job="cleat",instance="a",lock="fine"}', values: 60x900 }
      - {
          series: 'cleat_job_last_success_timestamp_seconds{job="cleat",instance="b",lock="fine"}',
          values: 60x720 86460x180,
        }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 25h, exp_samples: [] }
      - expr: count by (alertname, lock) (ALERTS{alertstate="firing"})
        eval_time: 27h
        exp_samples:
          - { labels: '{alertname="CleatJobNotSucceeding",lock="stuck"}', value: 1 }
