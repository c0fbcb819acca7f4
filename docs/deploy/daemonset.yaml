# Untried on a cluster. It runs a node on each host that has the label nmosnode=true.
apiVersion: v1
kind: ConfigMap
metadata:
  name: nmosnode
data:
  nmosnode.yaml: |
    interfaces: [red, blue] # each host's interfaces for leg 1 and leg 2
    listen: :8080
    state_dir: /var/lib/nmosnode
    registry: auto
    log_format: json
    senders:
      - label: programme
        format: mux
        input: udp://127.0.0.1:6000
    receivers:
      - label: monitor
        format: mux
        output: udp://127.0.0.1:6002
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: nmosnode
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: nmosnode
  # Replacing a pod takes its streams off air, so you choose the moment.
  updateStrategy:
    type: OnDelete
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nmosnode
    spec:
      nodeSelector:
        nmosnode: "true"
      # Multicast, mDNS and the addresses in an SDP need the host's own interfaces,
      # and unicast DNS-SD needs its resolver.
      hostNetwork: true
      dnsPolicy: Default
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: nmosnode
          image: registry.example/nmosnode:v1.0.0 # where you pushed it
          args: [serve, --config, /etc/nmosnode/nmosnode.yaml]
          env:
            - name: NMOSNODE_LABEL
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - name: http
              containerPort: 8080
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          # No CPU limit: a throttled node loses packets.
          resources:
            requests: {cpu: "1", memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - {name: config, mountPath: /etc/nmosnode, readOnly: true}
            - {name: state, mountPath: /var/lib/nmosnode}
      volumes:
        - name: config
          configMap:
            name: nmosnode
        # Make it on each host first: install -d -o 65532 -g 65532 /var/lib/nmosnode
        - name: state
          hostPath:
            path: /var/lib/nmosnode
            type: Directory
