# For `promtool test rules`. Each case has an endpoint that must raise the alert, beside some that must not.
rule_files: [../../../../docs/deploy/alerts.yaml]
evaluation_interval: 10s
tests:
  - name: health and domains
    interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_health{instance="b",id="1",label="one leg",state="degraded"}', values: 1x12}
      - {series: 'nmosnode_receiver_domain_state{instance="b",id="1",label="one leg",domain="connection",state="partially_healthy"}', values: 1x12}
      - {series: 'nmosnode_receiver_domain_state{instance="b",id="1",label="one leg",domain="connection",state="unhealthy"}', values: 0x12}
      - {series: 'nmosnode_receiver_health{instance="b",id="2",label="damaged",state="degraded"}', values: 0 0 1x10}
      - {series: 'nmosnode_receiver_domain_state{instance="b",id="2",label="damaged",domain="connection",state="unhealthy"}', values: 0 0 1x10}
      - {series: 'nmosnode_sender_health{instance="b",id="3",label="mislabelled",state="degraded"}', values: 0 0 1x10}
      - {series: 'nmosnode_sender_domain_state{instance="b",id="3",label="mislabelled",domain="stream",state="unhealthy"}', values: 0 0 1x10}
      - {series: 'nmosnode_receiver_health{instance="b",id="4",label="dead",state="degraded"}', values: 0x12}
      - {series: 'nmosnode_receiver_health{instance="b",id="4",label="dead",state="down"}', values: 1x12}
      - {series: 'nmosnode_receiver_domain_state{instance="b",id="4",label="dead",domain="connection",state="unhealthy"}', values: 1x12}
      - {series: 'nmosnode_sender_health{instance="b",id="5",label="disabled",state="degraded"}', values: 0x12}
      - {series: 'nmosnode_sender_domain_state{instance="b",id="5",label="disabled",domain="link",state="unhealthy"}', values: 1x12}
      - {series: 'nmosnode_receiver_health{instance="b",id="6",label="just routed",state="down"}', values: 0 0 0 1 0x8}
    alert_rule_test:
      - {eval_time: 20s, alertname: NmosnodeUnhealthy, exp_alerts: []}
      - eval_time: 30s
        alertname: NmosnodeUnhealthy
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, id: "2", label: damaged, domain: connection, state: unhealthy}
            exp_annotations: {summary: "Media flows for damaged on b, but its connection is unhealthy"}
          - exp_labels: {severity: critical, instance: b, id: "3", label: mislabelled, domain: stream, state: unhealthy}
            exp_annotations: {summary: "Media flows for mislabelled on b, but its stream is unhealthy"}
      - eval_time: 30s
        alertname: NmosnodeOffAir
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, id: "4", label: dead, state: down}
            exp_annotations: {summary: "dead on b is enabled, but no media flows"}

  - name: problems
    interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_problem_info{instance="b",id="1",label="cut",code="no_packets",domain="connection",severity="error"}', values: _ _ 1x5 stale}
      - {series: 'nmosnode_sender_problem_info{instance="b",id="2",label="unplugged",code="interface",domain="link",severity="error"}', values: _ _ 1x5 stale}
      - {series: 'nmosnode_receiver_problem_info{instance="b",id="3",label="brief",code="no_packets",domain="connection",severity="error"}', values: _ _ 1 stale}
      - {series: 'nmosnode_sender_problem_info{instance="b",id="4",label="disabled",code="input",domain="stream",severity="warning"}', values: 1x40}
      - {series: 'nmosnode_sender_enabled{instance="b",id="4",label="disabled"}', values: 0x40}
      - {series: 'nmosnode_receiver_problem_info{instance="b",id="5",label="advised",code="mtu",domain="link",severity="warning"}', values: 1x40}
      - {series: 'nmosnode_receiver_enabled{instance="b",id="5",label="advised"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 40s, alertname: NmosnodeFault, exp_alerts: []}
      - eval_time: 50s
        alertname: NmosnodeFault
        exp_alerts:
          - exp_labels: {severity: warning, instance: b, id: "1", label: cut, code: no_packets, domain: connection}
            exp_annotations: {summary: "cut on b has the connection problem no_packets; its status has the cause"}
          - exp_labels: {severity: warning, instance: b, id: "2", label: unplugged, code: interface, domain: link}
            exp_annotations: {summary: "unplugged on b has the link problem interface; its status has the cause"}
      - {eval_time: 90s, alertname: NmosnodeFault, exp_alerts: []}
      - eval_time: 6m
        alertname: NmosnodeAdvice
        exp_alerts:
          - exp_labels: {severity: info, instance: b, id: "5", label: advised, code: mtu, domain: link}
            exp_annotations: {summary: "advised on b has the link warning mtu, which harms nothing yet"}

  - name: a fault that comes and goes
    interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_health{instance="b",label="bursts",state="ok"}', values: 1 0 1 1 0 1 1 0 1}
      - {series: 'nmosnode_receiver_health{instance="b",label="once",state="ok"}', values: 1 1 0 0 0 0 1 1 1}
    alert_rule_test:
      - {eval_time: 60s, alertname: NmosnodeIntermittent, exp_alerts: []}
      - eval_time: 80s
        alertname: NmosnodeIntermittent
        exp_alerts:
          - exp_labels: {severity: warning, instance: b, label: bursts, state: ok}
            exp_annotations: {summary: "bursts on b has stopped being ok 3 times in 15 min; the node's events say why"}

  - name: a loss between two scrapes
    interval: 10s
    input_series:
      - {series: 'nmosnode_receiver_lost_packets_total{instance="b",label="one packet"}', values: 0x5 1x10}
      - {series: 'nmosnode_receiver_output_dropped_packets_total{instance="b",label="one packet"}', values: 0x16}
      - {series: 'nmosnode_receiver_lost_packets_total{instance="b",label="long ago"}', values: 9x16}
      - {series: 'nmosnode_receiver_output_dropped_packets_total{instance="b",label="long ago"}', values: 0x16}
    alert_rule_test:
      - eval_time: 70s
        alertname: NmosnodeLosingPackets
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, label: one packet}
            exp_annotations: {summary: "one packet on b has packets missing from its output"}
