# Example Prometheus rules. They expect the scrape job to be named nmosnode.
# The node judges its own health, so these only say how long each state may last, and whom it should wake.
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

      - alert: NmosnodeUnhealthy
        expr: >-
          nmosnode_sender_domain_state{state="unhealthy"} == 1 and on (instance, id) nmosnode_sender_health{state="degraded"} == 1
          or nmosnode_receiver_domain_state{state="unhealthy"} == 1 and on (instance, id) nmosnode_receiver_health{state="degraded"} == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "Media flows for {{ $labels.label }} on {{ $labels.instance }}, but its {{ $labels.domain }} is unhealthy"

      # The problem that one lost packet raises can come and go between two scrapes. The counters remember it.
      - alert: NmosnodeLosingPackets
        expr: >-
          increase(nmosnode_receiver_lost_packets_total[1m]) + increase(nmosnode_receiver_output_dropped_packets_total[1m]) > 0
          or increase(nmosnode_sender_input_lost_packets_total[1m]) + increase(nmosnode_sender_input_overrun_packets_total[1m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} has packets missing from its output"

      # One alert for each cause. Route or silence them by the label code.
      - alert: NmosnodeFault
        expr: nmosnode_sender_problem_info{severity="error"} or nmosnode_receiver_problem_info{severity="error"}
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} has the {{ $labels.domain }} problem {{ $labels.code }}; its status has the cause"

      # A fault that comes and goes never stands for long. resets counts the falls from 1 to 0.
      - alert: NmosnodeIntermittent
        expr: >-
          resets(nmosnode_sender_health{state="ok"}[15m]) >= 3 or resets(nmosnode_receiver_health{state="ok"}[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} has stopped being ok {{ $value }} times in 15 min; the node's events say why"

      - alert: NmosnodeAdvice
        expr: >-
          nmosnode_sender_problem_info{severity="warning"} and on (instance, id) nmosnode_sender_enabled == 1
          or nmosnode_receiver_problem_info{severity="warning"} and on (instance, id) nmosnode_receiver_enabled == 1
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.label }} on {{ $labels.instance }} has the {{ $labels.domain }} warning {{ $labels.code }}, which harms nothing yet"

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
