# A starting point for the systemd unit and for Compose. ../configuration.md describes every key.
label: studio-a
interfaces: [red, blue] # this host's interfaces for leg 1 and leg 2
registry: auto
senders:
  - label: programme
    format: mux
    input: udp://127.0.0.1:6000
receivers:
  - label: monitor
    format: mux
    output: udp://127.0.0.1:6002
