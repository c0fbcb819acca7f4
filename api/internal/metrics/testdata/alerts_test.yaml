# For `promtool test rules`. Each case has an endpoint that must raise the alert, beside some that must not.
rule_files: [../../../../docs/deploy/alerts.yaml]
evaluation_interval: 10s
tests:
  - interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_health{instance="b",id="1",label="cut",state="degraded"}', values: 0 0 1x10}
      - {series: 'nmosnode_receiver_leg_up{instance="b",id="1",label="cut",leg="1"}', values: 1x12}
      - {series: 'nmosnode_receiver_leg_up{instance="b",id="1",label="cut",leg="2"}', values: 1 1 0x10}
      - {series: 'nmosnode_sender_health{instance="b",id="2",label="unplugged",state="degraded"}', values: 0 0 1x10}
      - {series: 'nmosnode_sender_leg_up{instance="b",id="2",label="unplugged",leg="1"}', values: 1 1 0x10}
      - {series: 'nmosnode_receiver_health{instance="b",id="3",label="single",state="degraded"}', values: 0x12}
      - {series: 'nmosnode_receiver_leg_up{instance="b",id="3",label="single",leg="2"}', values: 0x12}
      - {series: 'nmosnode_receiver_health{instance="b",id="4",label="dead",state="degraded"}', values: 0x12}
      - {series: 'nmosnode_receiver_health{instance="b",id="4",label="dead",state="down"}', values: 1x12}
      - {series: 'nmosnode_receiver_leg_up{instance="b",id="4",label="dead",leg="1"}', values: 0x12}
    alert_rule_test:
      - {eval_time: 40s, alertname: NmosnodeRunningOnOneLeg, exp_alerts: []}
      - eval_time: 50s
        alertname: NmosnodeRunningOnOneLeg
        exp_alerts:
          - exp_labels: {severity: warning, instance: b, id: "1", label: cut, leg: "2"}
            exp_annotations: {summary: "cut on b is running on one leg: leg 2 is down"}
          - exp_labels: {severity: warning, instance: b, id: "2", label: unplugged, leg: "1"}
            exp_annotations: {summary: "unplugged on b is running on one leg: leg 1 is down"}
      - eval_time: 50s
        alertname: NmosnodeOffAir
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, id: "4", label: dead, state: down}
            exp_annotations: {summary: "dead on b is enabled, but no media flows"}

  - interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_lost_packets_total{instance="b",label="one packet"}', values: 0x5 1x40}
      - {series: 'nmosnode_receiver_output_dropped_packets_total{instance="b",label="one packet"}', values: 0x46}
      - {series: 'nmosnode_receiver_lost_packets_total{instance="b",label="long ago"}', values: 9x46}
      - {series: 'nmosnode_receiver_output_dropped_packets_total{instance="b",label="long ago"}', values: 0x46}
      - {series: 'nmosnode_receiver_leg_lost_packets_total{instance="b",label="feed",leg="1"}', values: 0+100x46}
      - {series: 'nmosnode_receiver_leg_packets_total{instance="b",label="feed",leg="1"}', values: 0+9900x46}
      - {series: 'nmosnode_receiver_leg_up{instance="b",label="feed",leg="1"}', values: 1x46}
      - {series: 'nmosnode_receiver_leg_lost_packets_total{instance="b",label="feed",leg="2"}', values: 0+10000x46}
      - {series: 'nmosnode_receiver_leg_packets_total{instance="b",label="feed",leg="2"}', values: 0x46}
      - {series: 'nmosnode_receiver_leg_up{instance="b",label="feed",leg="2"}', values: 0x46}
    alert_rule_test:
      - eval_time: 70s
        alertname: NmosnodeLosingPackets
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, label: one packet}
            exp_annotations: {summary: "one packet on b has packets missing from its output"}
      - eval_time: 7m
        alertname: NmosnodeLegLossy
        exp_alerts:
          - exp_labels: {severity: warning, instance: b, label: feed, leg: "1"}
            exp_annotations: {summary: "Leg 1 of feed on b loses 1%"}
