# Untried with Compose itself.
services:
  nmosnode:
    build: ../..
    image: nmosnode
    command: [serve, --config, /etc/nmosnode/nmosnode.yaml]
    # Multicast, mDNS and the addresses in an SDP need the host's own interfaces.
    network_mode: host
    environment:
      NMOSNODE_STATE_DIR: /var/lib/nmosnode
    volumes:
      - ./nmosnode.yaml:/etc/nmosnode/nmosnode.yaml:ro
      - state:/var/lib/nmosnode
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536
    restart: unless-stopped

volumes:
  state:
