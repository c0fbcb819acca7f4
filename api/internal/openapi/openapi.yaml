openapi: 3.1.0
info:
  title: nmosnode status and controls
  version: "1"
  description: |
    What nmosnode serves beside AMWA IS-04 and IS-05. Connections and TR-02 roles are changed through IS-05.
    Fields may be added within version 1. Counters run from the start of their endpoint.
    A node with authorization on wants an IS-10 bearer token everywhere but at /healthz.
security: [{}, {bearer: []}]

paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the node answers, and its own problems
      security: []
      responses:
        "200":
          description: The node answers. Problems leave the code at 200, since a restart mends none of them.
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
  /api/v1:
    get:
      operationId: listPaths
      summary: The paths below this one
      responses:
        "200":
          description: Their names.
          content: {application/json: {schema: {type: array, items: {type: string}}}}
        default: &error {$ref: "#/components/responses/Error"}
  /api/v1/openapi.json:
    get:
      operationId: getOpenAPI
      summary: This description
      responses:
        "200":
          description: OpenAPI 3.1.
          content: {application/json: {schema: {type: object}}}
        default: *error
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The node and all its endpoints at one moment
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *error
  /api/v1/node:
    get:
      operationId: getNode
      summary: The node alone
      responses:
        "200":
          description: Its status, which costs the same however many endpoints it has.
          content: {application/json: {schema: {$ref: "#/components/schemas/Node"}}}
        default: *error
  /api/v1/peers:
    get:
      operationId: getPeers
      summary: Registries and other nodes, for a controller to read
      responses:
        "200":
          description: What the node found where it looks for a registry. A search takes up to 2 s, and its answer stands for 5 s.
          content: {application/json: {schema: {$ref: "#/components/schemas/Peers"}}}
        default: *error
  /api/v1/feedback-targets:
    get:
      operationId: listFeedbackTargets
      summary: The node's separate Feedback Targets (RFC 5760)
      responses:
        "200":
          description: Their status.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/FeedbackTarget"}}}}
        default: *error
  /api/v1/senders:
    get:
      operationId: listSenders
      summary: Every sender
      responses:
        "200":
          description: Their status, in the order of the configuration.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Sender"}}}}
        default: *error
  /api/v1/senders/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getSender
      summary: One sender
      responses:
        "200":
          description: Its status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Sender"}}}
        default: *error
  /api/v1/senders/{id}/override:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getSenderOverride
      summary: What an operator has set in place of the health that TR-02 reports
      responses: &override
        "200":
          description: The override in force.
          content: {application/json: {schema: {$ref: "#/components/schemas/Override"}}}
        default: *error
    put:
      operationId: setSenderOverride
      summary: Replace the override
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: A field that is absent, null or auto follows the sender's health.
              additionalProperties: false
              properties:
                activity: {enum: [active, inactive, auto, null]}
                alarm: {enum: [none, minor, major, critical, auto, null]}
            example: {activity: inactive, alarm: major}
      responses: *override
    delete:
      operationId: clearSenderOverride
      summary: End the override
      responses: *override
  /api/v1/receivers:
    get:
      operationId: listReceivers
      summary: Every receiver
      responses:
        "200":
          description: Their status, in the order of the configuration.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Receiver"}}}}
        default: *error
  /api/v1/receivers/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getReceiver
      summary: One receiver
      responses:
        "200":
          description: Its status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Receiver"}}}
        default: *error
  /api/v1/receivers/{id}/override:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getReceiverOverride
      summary: What an operator has set in place of the health that TR-02 reports
      responses: *override
    put:
      operationId: setReceiverOverride
      summary: Replace the override
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: A field that is absent, null or auto follows the receiver's health.
              additionalProperties: false
              properties:
                availability: {enum: [available, not-available, auto, null]}
                alarm: {enum: [none, minor, major, critical, auto, null]}
            example: {availability: not-available}
      responses: *override
    delete:
      operationId: clearReceiverOverride
      summary: End the override
      responses: *override

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, bearerFormat: JWT}
  parameters:
    id: {name: id, in: path, required: true, description: The endpoint's id or label., schema: {type: string}}
  responses:
    Error:
      description: A refusal or a failure, in the form that the NMOS APIs share.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Error:
      type: object
      required: [code, error, debug]
      properties:
        code: {type: integer}
        error: {type: string}
        debug: {type: [string, "null"]}
    Time:
      type: string
      description: TAI, as seconds:nanoseconds.
      pattern: "^[0-9]+:[0-9]+$"
    Health:
      type: object
      required: [status, problems]
      properties:
        status: {type: string, enum: [ok, degraded]}
        problems: {type: array, items: {type: string}}
    Peers:
      type: object
      description: Base URLs, to which /x-nmos is to be added.
      required: [registries, nodes]
      properties:
        registries: {type: array, items: {type: string}, description: "Query APIs, the best first; or else the registry in use."}
        nodes: {type: array, items: {type: string}, description: "Node APIs that mDNS advertises, perhaps this one among them."}

    Node:
      type: object
      required: [id, label, version, time, tai_offset_seconds, uptime_seconds, interfaces, discovery, security, state, problems]
      properties: &node
        id: {type: string, format: uuid}
        label: {type: string}
        version: {type: string}
        time: {$ref: "#/components/schemas/Time"}
        tai_offset_seconds: {type: integer}
        uptime_seconds: {type: number}
        interfaces: {type: array, items: {$ref: "#/components/schemas/Interface"}, description: "That of leg 1 and, if it is another, that of leg 2."}
        discovery: {$ref: "#/components/schemas/Discovery"}
        security: {$ref: "#/components/schemas/Security"}
        state: {oneOf: [{$ref: "#/components/schemas/State"}, {type: "null"}], description: Null without a state directory.}
        problems: {type: array, items: {type: string}, description: "What is wrong with the node itself, in plain words."}

    Status:
      type: object
      required: [id, label, version, time, tai_offset_seconds, uptime_seconds, interfaces, discovery, security, state, problems, senders,
        receivers, feedback_targets]
      properties:
        <<: *node
        senders: {type: array, items: {$ref: "#/components/schemas/Sender"}}
        receivers: {type: array, items: {$ref: "#/components/schemas/Receiver"}}
        feedback_targets: {type: array, items: {$ref: "#/components/schemas/FeedbackTarget"}}

    Interface:
      type: object
      required: [name, mac, addresses, present]
      properties:
        name: {type: string}
        mac: {type: string}
        addresses: {type: array, items: {type: string}, description: "As last seen, the best first."}
        present: {type: boolean, description: False while it is missing or has no address.}

    State:
      type: object
      required: [dir, syncs, sync_seconds, failures]
      properties:
        dir: {type: string}
        syncs: {type: integer, description: Writes to disk.}
        sync_seconds: {type: number, description: How long they took together.}
        failures: {type: integer}
        error: {type: string, description: Why the state is not being stored.}
        damage: {type: string, description: A damaged file that was set aside at the start.}

    Security:
      type: object
      required: [tls, authorization, requests_refused]
      properties:
        tls: {type: boolean}
        authorization: {type: boolean}
        certificate_expiry_seconds: {type: number, description: The time left to the certificate that expires first.}
        requests_refused: {type: integer, description: Requests that lacked a token which permits them.}

    Discovery:
      type: object
      required: [state, message, peer_to_peer, registries, pending, refused, registrations, heartbeat_interval_seconds]
      properties:
        state: {type: string, enum: ["off", searching, registering, registered]}
        message: {type: string, description: "What discovery is doing, and why."}
        registry: {type: string, description: The one in use.}
        api_version: {type: string}
        peer_to_peer: {type: boolean, description: Whether the mDNS advertisement carries the ver_ records.}
        search: {type: string, description: Where registries are looked for.}
        registries: {type: array, items: {$ref: "#/components/schemas/Registry"}, description: "Those found, the best first."}
        pending: {type: integer, description: Changes that the registry has yet to hear of.}
        refused: {type: integer, description: Resources that it turned down.}
        registrations: {type: integer, description: Registrations from scratch.}
        heartbeat_interval_seconds: {type: number}
        last_heartbeat: {type: string, format: date-time}
        system_api: {type: string, description: The IS-09 server that gave the interval.}
        last_error: {type: string, description: It stays after a recovery.}

    Registry:
      type: object
      required: [url, priority]
      properties:
        name: {type: string, description: The DNS-SD instance.}
        url: {type: string}
        priority: {type: integer}
        unsuitable: {type: string, description: Why the node does not use it.}

    Endpoint:
      type: object
      description: What senders and receivers share.
      required: [id, label, format, enabled, srtp, health]
      properties: &endpoint
        id: {type: string, format: uuid}
        label: {type: string}
        format: {type: string, enum: [video, audio, data, mux]}
        media_type: {type: string, description: Absent for a receiver without an SDP.}
        enabled: {type: boolean}
        srtp: {type: boolean}
        health: {type: string, enum: [disabled, down, degraded, ok], description: "Media flows on no leg, on one of two, or on all."}
        peer_id: {type: string, description: The active receiver_id or sender_id.}
        scheduled: {$ref: "#/components/schemas/Time", description: When a pending activation is due.}
        failure: {$ref: "#/components/schemas/Failure"}
        override: {$ref: "#/components/schemas/Override"}

    Failure:
      type: object
      description: An activation that failed. It stays until one succeeds.
      required: [time, error]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        error: {type: string}

    Leg:
      type: object
      description: What the legs of senders and receivers share.
      required: [enabled, up, interface, destination, packets, bytes, fec_packets]
      properties: &leg
        enabled: {type: boolean}
        up: {type: boolean, description: Whether it carries the stream.}
        interface: {type: string}
        destination: {type: string, description: The address and port of its RTP.}
        packets: {type: integer}
        bytes: {type: integer}
        fec_packets: {type: integer}
        error: {type: string, description: What keeps it from running.}

    Sender:
      type: object
      required: [id, label, format, enabled, srtp, health, ssrc, input, packets, bytes, legs]
      properties:
        <<: *endpoint
        ssrc: {type: integer}
        input: {$ref: "#/components/schemas/Input"}
        packets: {type: integer, description: "Counted once, however many legs carry them."}
        bytes: {type: integer}
        legs: {type: array, items: {$ref: "#/components/schemas/SenderLeg"}}

    Input:
      type: object
      required: [location, flowing, packets, bytes, malformed, oversize, unsealed, lost, restarts, overruns]
      properties:
        location: {type: string, description: As configured.}
        flowing: {type: boolean}
        packets: {type: integer}
        bytes: {type: integer}
        malformed: {type: integer, description: Datagrams that were not what the input carries.}
        oversize: {type: integer, description: "Packets that exceed the MTU, or whose parity does."}
        unsealed: {type: integer, description: "Packets that SRTP held back, mostly repeats of a sequence number."}
        lost: {type: integer, description: Sequence numbers missing from an RTP input.}
        restarts: {type: integer, description: "New streams on an RTP input, and jumps of a generator's clock."}
        overruns: {type: integer, description: Datagrams that the system dropped from the full socket.}
        error: {type: string}

    SenderLeg:
      type: object
      required: [enabled, up, interface, destination, packets, bytes, fec_packets, source, dropped]
      properties:
        <<: *leg
        source: {type: string}
        dropped: {type: integer, description: Packets that the system refused.}
        rtcp: {$ref: "#/components/schemas/SenderRTCP", description: Absent while RTCP is off.}

    Receiver:
      type: object
      required: [id, label, format, enabled, srtp, health, redundancy, flowing, ssrc, payload_type, packets, bytes, repaired, lost,
        restarts, skew_seconds, buffered_bytes, fec, output, legs]
      properties:
        <<: *endpoint
        redundancy: {type: string, enum: [merge, select]}
        flowing: {type: boolean, description: Whether packets reach the output.}
        ssrc: {type: integer}
        payload_type: {type: integer}
        packets: {type: integer, description: After merge and repair.}
        bytes: {type: integer}
        repaired: {type: integer, description: "Packets that FEC rebuilt. With lost, it makes the loss before repair."}
        lost: {type: integer, description: Packets missing from the output.}
        restarts: {type: integer, description: Times that it locked on to a new stream.}
        skew_seconds: {type: number, description: How long leg 2 arrives after leg 1.}
        buffered_bytes: {type: integer}
        fec: {$ref: "#/components/schemas/FEC"}
        output: {$ref: "#/components/schemas/Output"}
        legs: {type: array, items: {$ref: "#/components/schemas/ReceiverLeg"}}
        selection: {$ref: "#/components/schemas/Selection", description: Present where redundancy is select.}

    FEC:
      type: object
      required: [format, columns, rows, rejected, max_block_size, max_block_size_time_seconds]
      properties:
        format: {type: string, enum: [2022-1, 2022-5, unknown]}
        columns: {type: integer, description: "L, or 0 until column parity arrives."}
        rows: {type: integer, description: D.}
        rejected: {type: integer, description: Parity that could not be used.}
        error: {type: string, description: "Why, if any was rejected in the last ten seconds."}
        max_block_size: {type: integer}
        max_block_size_time_seconds: {type: number}

    Output:
      type: object
      required: [location, dropped]
      properties:
        location: {type: string, description: As configured.}
        dropped: {type: integer, description: Packets that it could not take.}
        error: {type: string}

    ReceiverLeg:
      type: object
      required: [enabled, up, interface, destination, packets, bytes, fec_packets, ssrc, lost, late, duplicates, foreign,
        malformed, unauthenticated, replayed, overruns, jitter_seconds]
      properties:
        <<: *leg
        source: {type: string, description: Where the stream was last heard from.}
        ssrc: {type: integer}
        lost: {type: integer, description: Packets that it had not delivered when their window closed.}
        late: {type: integer, description: Packets that came after their window.}
        duplicates: {type: integer}
        foreign: {type: integer, description: Packets of another stream.}
        malformed: {type: integer}
        unauthenticated: {type: integer, description: Datagrams that were not SRTP under the key.}
        replayed: {type: integer, description: SRTP packets that came again.}
        overruns: {type: integer, description: Datagrams that the system dropped from the full socket.}
        jitter_seconds: {type: number}
        rtcp: {$ref: "#/components/schemas/ReceiverRTCP", description: Absent while RTCP is off.}

    RTCP:
      type: object
      description: What every participant in an RTCP session has.
      required: [ssrc, cname, members, interval_seconds, sent, received, invalid, rejected, table_full, collisions, forwarded,
        rate_limited]
      properties: &rtcp
        ssrc: {type: integer}
        cname: {type: string}
        members: {type: integer, description: This participant included.}
        interval_seconds: {type: number, description: The deterministic reporting interval; 0 while reports are off.}
        sent: {type: integer}
        received: {type: integer}
        invalid: {type: integer, description: "Datagrams that were not RTCP, or failed authentication."}
        rejected: {type: integer, description: Valid datagrams that claimed what their origin may not.}
        table_full: {type: integer, description: Datagrams from members for which there was no room.}
        collisions: {type: integer}
        forwarded: {type: integer}
        rate_limited: {type: integer, description: Datagrams that were not forwarded for lack of allowance.}

    SenderRTCP:
      type: object
      required: [ssrc, cname, members, interval_seconds, sent, received, invalid, rejected, table_full, collisions, forwarded,
        rate_limited, feedback, audience]
      properties:
        <<: *rtcp
        tr02: {$ref: "#/components/schemas/PartA"}
        feedback: {type: string, enum: [none, reflection, rsi]}
        audience: {$ref: "#/components/schemas/Audience"}

    ReceiverRTCP:
      type: object
      required: [ssrc, cname, members, interval_seconds, sent, received, invalid, rejected, table_full, collisions, forwarded,
        rate_limited, tr02, redirected, silent, feedback, sender_reports]
      properties:
        <<: *rtcp
        tr02: {$ref: "#/components/schemas/PartB"}
        report: {$ref: "#/components/schemas/Report", description: The last that it sent.}
        destination: {type: string, description: Where its reports go.}
        redirected: {type: boolean, description: Whether a summary has set the destination.}
        silent: {type: boolean, description: Whether its reports wait for a summary.}
        feedback: {type: string, enum: [none, reflection, rsi]}
        sender_cname: {type: string}
        sender_reports: {type: integer}
        sender_tr02: {$ref: "#/components/schemas/PartA", description: "Absent if the sender has announced nothing, or that has expired."}
        audience: {$ref: "#/components/schemas/Audience", description: What the last summary said.}

    FeedbackTarget:
      type: object
      required: [ssrc, cname, members, interval_seconds, sent, received, invalid, rejected, table_full, collisions, forwarded,
        rate_limited, label, listen, source, mode, audience]
      properties:
        <<: *rtcp
        label: {type: string}
        listen: {type: string}
        source: {type: string}
        mode: {type: string, enum: [forward, summarise]}
        audience: {$ref: "#/components/schemas/Audience"}

    PartA:
      type: object
      description: What a sender announces by TR-02.
      required: [redundancy, activity, alarm]
      properties:
        redundancy: {type: string, enum: [preferred, optional, unused]}
        activity: {type: string, enum: [active, inactive, unused]}
        alarm: {type: string, enum: [none, minor, major, critical]}

    PartB:
      type: object
      description: What a receiver announces by TR-02.
      required: [selection, availability, alarm]
      properties:
        selection: {type: string, enum: [on-line, off-line, unused]}
        availability: {type: string, enum: [available, not-available, unused]}
        alarm: {type: string, enum: [none, minor, major, critical]}

    Override:
      type: object
      description: An absent field follows the endpoint's health.
      properties:
        activity: {type: string, enum: [active, inactive], description: For a sender.}
        availability: {type: string, enum: [available, not-available], description: For a receiver.}
        alarm: {type: string, enum: [none, minor, major, critical]}

    Selection:
      type: object
      required: [leg, reason, switches, since_seconds]
      properties:
        leg: {type: integer, description: "1 or 2, or 0 while neither may be used."}
        reason: {type: string, enum: [preferred, optional, default, alarm, only-flow, none]}
        switches: {type: integer}
        since_seconds: {type: number, description: How long the choice has stood.}

    Report:
      type: object
      description: A reception report (RFC 3550).
      required: [fraction_lost, cumulative_lost, jitter_seconds]
      properties:
        fraction_lost: {type: number, description: "From 0 to 1, over the last interval."}
        cumulative_lost: {type: integer, description: Negative where duplicates outnumber losses.}
        jitter_seconds: {type: number}
        round_trip_seconds: {type: number, description: Known only at the sender.}

    Audience:
      type: object
      description: Those who report on a flow. What nobody has reported is absent.
      required: [receivers, on_line, listed]
      properties:
        receivers: {type: integer}
        on_line: {type: integer, description: Those that have the flow On Line by TR-02.}
        listed: {type: array, items: {$ref: "#/components/schemas/AudienceMember"}, description: "Up to 64, those that are On Line first."}
        median_fraction_lost: {type: number}
        highest_cumulative_lost: {type: integer}
        median_jitter_seconds: {type: number}
        loss: {$ref: "#/components/schemas/Distribution", description: "Fractions from 0 to 1, over the last interval."}
        cumulative_loss: {$ref: "#/components/schemas/Distribution", description: Fractions from 0 to 1.}
        jitter: {$ref: "#/components/schemas/Distribution", description: Seconds.}
        round_trip: {$ref: "#/components/schemas/Distribution", description: Seconds.}

    AudienceMember:
      type: object
      required: [ssrc, cname, address, age_seconds]
      properties:
        ssrc: {type: integer}
        cname: {type: string}
        address: {type: string, description: "The receiver's, or that of its Feedback Target."}
        age_seconds: {type: number}
        tr02: {$ref: "#/components/schemas/PartB"}
        report: {$ref: "#/components/schemas/Report"}

    Distribution:
      type: object
      description: Receivers, in buckets that divide the range from min to max equally.
      required: [min, max, counts]
      properties:
        min: {type: number}
        max: {type: number}
        counts: {type: array, items: {type: integer}}
