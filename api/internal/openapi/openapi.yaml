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
  /api/v1/overview:
    get:
      operationId: getOverview
      summary: What has changed since the last request, and the counters of a few endpoints
      parameters:
        - name: since
          in: query
          description: The cursor of the last answer. Without one that the node knows, the answer is whole.
          schema: {type: string}
        - name: watch
          in: query
          description: |
            Up to 200 ids of endpoints, with commas between them. Follow one with @ and the uptime_seconds of its last
            sample that you have, and its figures come only if there are later ones, or its summary has changed.
          schema: {type: string}
      responses:
        "200":
          description: The changes.
          content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}
        default: *error
  /api/v1/events:
    get:
      operationId: listEvents
      summary: The node's recent events
      parameters:
        - name: since
          in: query
          description: Leaves out the events up to this time. Give that of the last event that you have.
          schema: {$ref: "#/components/schemas/Time"}
      responses:
        "200":
          description: At most the last 2,000, the oldest first. They do not outlive the process.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
        default: *error
  /api/v1/announcements:
    get:
      operationId: listAnnouncements
      summary: The sessions heard by SAP
      responses:
        "200":
          description: At most 1,024, in the order of their names. Empty while discovery is off.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Announcement"}}}}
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
  /api/v1/senders/{id}/thumbnail:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getSenderThumbnail
      summary: The next frame of uncompressed video
      responses: &thumbnail
        "200":
          description: A picture within 320 by 180 pixels. Where there is none, the error is a 404 that says why.
          content: {image/jpeg: {}}
        default: *error
  /api/v1/senders/{id}/listen:
    parameters: &listenParameters
      - {$ref: "#/components/parameters/id"}
      - name: channels
        in: query
        description: One or two channels, counted from 1, such as 3,4. The default is the first two.
        schema: {type: string}
    get:
      operationId: listenToSender
      summary: The sound of L16 or L24
      responses: &listen
        "200":
          description: An endless WAV. It ends when the format changes or the token expires. The node serves 16 at a time.
          content: {audio/wav: {}}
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
  /api/v1/receivers/{id}/thumbnail:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getReceiverThumbnail
      summary: The next frame of uncompressed video
      responses: *thumbnail
  /api/v1/receivers/{id}/listen:
    parameters: *listenParameters
    get:
      operationId: listenToReceiver
      summary: The sound of L16 or L24
      responses: *listen
  /api/v1/receivers/{id}/output.sdp:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      operationId: getReceiverOutputSDP
      summary: The SDP of an rtp:// output as it is now, for a player
      responses:
        "200":
          description: One RTP stream. The answer is 404 for another kind of output, and while its media is not known.
          content: {application/sdp: {schema: {type: string}}}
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

  # The schemas of the status are appended from its Go types, so this mapping must come last.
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
    Overview:
      type: object
      required: [node, cursor, whole, endpoints, figures]
      properties:
        node: {$ref: "#/components/schemas/Node"}
        cursor: {type: string, description: The since of the next request.}
        whole: {type: boolean, description: "Whether endpoints has them all, the receivers first, so that any other is gone."}
        endpoints: {type: array, items: {$ref: "#/components/schemas/Summary"}, description: Those that have changed.}
        figures:
          type: array
          items:
            type: object
            required: [samples]
            properties:
              sender: {$ref: "#/components/schemas/Sender"}
              receiver: {$ref: "#/components/schemas/Receiver"}
              samples:
                type: array
                description: One for each of the last 120 seconds in which it was enabled, the oldest first.
                items: {$ref: "#/components/schemas/Sample"}
    Peers:
      type: object
      description: Base URLs, to which /x-nmos is to be added.
      required: [registries, nodes]
      properties:
        registries: {type: array, items: {type: string}, description: "Query APIs, the best first; or else the registry in use."}
        nodes: {type: array, items: {type: string}, description: "Node APIs that mDNS advertises, perhaps this one among them."}
