# Example Prometheus rules. They expect the scrape job to be named nmosnode.
groups:
  - name: nmosnode
    rules:
      - alert: NmosnodeUnreachable
        expr: up{job="nmosnode"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: NmosnodeOffAir
        expr: nmosnode_sender_health{state="down"} == 1 or nmosnode_receiver_health{state="down"} == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} is enabled, but no media flows"

      - alert: NmosnodeLosingPackets
        expr: >-
          increase(nmosnode_receiver_lost_packets_total[1m]) + increase(nmosnode_receiver_output_dropped_packets_total[1m]) > 0
          or increase(nmosnode_sender_input_lost_packets_total[1m]) + increase(nmosnode_sender_input_overrun_packets_total[1m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} has packets missing from its output"

      # An endpoint that is set up with a single leg is not degraded, and raises nothing.
      - alert: NmosnodeRunningOnOneLeg
        expr: >-
          nmosnode_sender_leg_up == 0 and on (instance, id) nmosnode_sender_health{state="degraded"} == 1
          or nmosnode_receiver_leg_up == 0 and on (instance, id) nmosnode_receiver_health{state="degraded"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} is running on one leg: leg {{ $labels.leg }} is down"

      - alert: NmosnodeLegLossy
        expr: >-
          rate(nmosnode_receiver_leg_lost_packets_total[2m])
          / (rate(nmosnode_receiver_leg_lost_packets_total[2m]) + rate(nmosnode_receiver_leg_packets_total[2m])) > 0.001
          and nmosnode_receiver_leg_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Leg {{ $labels.leg }} of {{ $labels.label }} on {{ $labels.instance }} loses {{ $value | humanizePercentage }}"

      - alert: NmosnodeLegLate
        expr: increase(nmosnode_receiver_leg_late_packets_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Leg {{ $labels.leg }} of {{ $labels.label }} on {{ $labels.instance }} arrives too late to protect it; raise max_skew"

      - alert: NmosnodeSocketOverrun
        expr: increase(nmosnode_receiver_leg_overrun_packets_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not keeping up with leg {{ $labels.leg }} of {{ $labels.label }}"

      - alert: NmosnodeSourceInactive
        expr: nmosnode_receiver_leg_tr02_sender_active == 0 and on (instance, id) nmosnode_receiver_selection_leg
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The TR-02 source on leg {{ $labels.leg }} of {{ $labels.label }} on {{ $labels.instance }} is Inactive"

      - alert: NmosnodeAudienceLossy
        expr: nmosnode_sender_leg_audience_loss_ratio{percentile="95"} > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One in twenty receivers of leg {{ $labels.leg }} of {{ $labels.label }} loses more than 1 %"

      - alert: NmosnodeActivationFailed
        expr: nmosnode_sender_activation_failed == 1 or nmosnode_receiver_activation_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "An activation of {{ $labels.label }} on {{ $labels.instance }} failed; its status has the reason"

      # Leave this one out in a plant that runs peer to peer.
      - alert: NmosnodeNotRegistered
        expr: max without (state) (nmosnode_discovery_state{state=~"searching|registering"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not in a registry"

      - alert: NmosnodeCertificateExpiring
        expr: nmosnode_security_certificate_expiry_seconds < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"

      - alert: NmosnodeProblem
        expr: nmosnode_problems > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a problem of its own, such as a missing interface; /healthz names it"
