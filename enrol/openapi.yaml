openapi: 3.1.0
info:
  title: Grid enrolment
  version: "1"
  license: { name: MIT OR Apache-2.0, identifier: MIT OR Apache-2.0 }
  description: |
    How a device finds its grid operator and gets a licence for the operator's service.

    Every connection is TLS 1.3 and carries one HTTP/1.1 request. Every server's certificate chains to the
    central party's root. Both sides ignore fields that they do not know. Times are Unix seconds.

    Status 403 means that the server does not know the device, which then falls back to the server before it.
    Any other failure is tried again at the same server, on the retry ladder.

    The service does not speak HTTP. Its lines are the schemas `ServiceLine` and `DeviceLine`.
paths:
  /v1/referral:
    servers: &central
      - url: https://{central}
        variables: { central: { default: "localhost:8440", description: The central party } }
    post:
      operationId: referral
      summary: Ask which operator this device belongs to
      security: [factoryIdentity: []]
      requestBody:
        required: true
        description: At most 16 KiB.
        content: { application/json: { schema: { type: object }, example: {} } }
      responses:
        "200":
          description: A referral, or when to ask again.
          content:
            application/json:
              schema:
                oneOf: [$ref: "#/components/schemas/Known", $ref: "#/components/schemas/Unknown"]
        default: { $ref: "#/components/responses/Refusal" }
  /v1/licence:
    servers: &registration
      - url: https://{registration}
        variables: { registration: { default: "localhost:8441", description: From the referral } }
    post:
      operationId: licence
      summary: Spend a token on a licence
      description: |
        The server must hold the `public_key` of the referral. The same token with the same key gets the same
        answer for as long as that licence holds, so store the key before asking.
      security: [factoryIdentity: []]
      requestBody:
        required: true
        description: At most 16 KiB.
        content:
          application/json:
            schema:
              type: object
              required: [csr]
              properties:
                csr:
                  $ref: "#/components/schemas/Der"
                  description: |
                    A PKCS #10 request for a P-256, P-384 or Ed25519 key. Its one common name is the device
                    code, and its attribute challengePassword is the token. The rest is ignored.
      responses:
        "200":
          description: The licence.
          content: { application/json: { schema: { $ref: "#/components/schemas/Licence" } } }
        default: { $ref: "#/components/responses/Refusal" }
  /v1/crl:
    servers: *registration
    get:
      operationId: crl
      summary: The revoked licences, for services on other machines
      security: []
      responses:
        "200":
          description: An X.509 CRL, signed by the licence CA.
          content: { application/x-pem-file: { schema: { type: string } } }
        default: { $ref: "#/components/responses/Refusal" }
  /v1/operator/sync:
    servers: *central
    post:
      operationId: sync
      summary: Learn of an operator's devices, and lodge their tokens
      description: |
        Carry out `departed` before `wanted`: a device that left and came back is in both. An entry is repeated
        until it is answered, and a token is ignored while its device is another operator's or has a departure
        that is not released.
      security: [operatorKey: []]
      requestBody:
        required: true
        description: At most 512 KiB.
        content:
          application/json:
            schema:
              type: object
              properties:
                tokens:
                  type: array
                  description: Each replaces the device's earlier one. Lodge a new one when one is spent.
                  items:
                    type: object
                    required: [device, token, expires]
                    properties:
                      device: { $ref: "#/components/schemas/DeviceCode" }
                      token: { $ref: "#/components/schemas/Token" }
                      expires: { type: integer }
                released:
                  type: array
                  description: The ids of the departures that have been carried out.
                  items: { type: integer }
      responses:
        "200":
          description: What the operator has to do.
          content:
            application/json:
              schema:
                type: object
                required: [departed, wanted, manufacturers]
                properties:
                  departed:
                    type: array
                    maxItems: 1000
                    description: Devices to forget, and whose licences to revoke.
                    items:
                      type: object
                      required: [id, device]
                      properties:
                        id: { type: integer }
                        device: { $ref: "#/components/schemas/DeviceCode" }
                  wanted:
                    type: array
                    maxItems: 1000
                    description: The operator's devices whose token is missing or past half its life.
                    items: { $ref: "#/components/schemas/DeviceCode" }
                  manufacturers:
                    type: array
                    description: Every CA, with the start of the device codes that it may sign.
                    items:
                      type: object
                      required: [code, ca]
                      properties:
                        code: { type: string }
                        ca: { $ref: "#/components/schemas/Der" }
        default: { $ref: "#/components/responses/Refusal" }
components:
  securitySchemes:
    factoryIdentity:
      type: mutualTLS
      description: The device's certificate from its manufacturer. Its common name is the device code.
    operatorKey:
      type: mutualTLS
      description: The registration server's certificate, whose key the central party has registered.
  responses:
    Refusal:
      description: |
        | Status | Reason | Meaning |
        |---|---|---|
        | 400 | `malformed` | The body or the signing request cannot be read, or lacks its token or signature. |
        | 400 | `key_unsupported` | This operator does not license that kind of key. |
        | 403 | `no_certificate` | The client showed no certificate. |
        | 403 | `manufacturer_unknown` | No CA is registered for the start of the device code. |
        | 403 | `device_forged` | The certificate is not from the code's manufacturer. |
        | 403 | `identity_unusable` | It has expired, is a CA's, or is not for clients. |
        | 403 | `device_mismatch` | The signing request names another device. |
        | 403 | `device_unknown` | The device is not this operator's. |
        | 403 | `device_revoked` | This operator has revoked the device. |
        | 403 | `token_unknown` | This operator made no such token, or has forgotten it. |
        | 403 | `token_foreign` | The token is another device's. |
        | 403 | `token_expired` | The token is too old. |
        | 403 | `token_spent` | It was used for another key, or for a licence that holds no longer. |
        | 403 | `operator_unknown` | No operator has the client's key. |
        | 404 | `not_found` | This server has no such route. |
        | 405 | `wrong_method` | The route takes another method. |
        | 413 | `too_large` | The body exceeds the route's limit. |
        | 429 | `too_many_licences` | The device has had 20 within a day. |
        | 503 | `unavailable` | The server has a fault, which its log names. |
      content:
        application/json:
          schema:
            type: object
            required: [reason, message]
            properties:
              reason: { type: string, pattern: "^[a-z_]{1,40}$", description: Stable. More may be added. }
              message: { type: string, description: For people. }
  schemas:
    Address:
      type: string
      description: HOST:PORT, with an IPv6 address in brackets.
      examples: ["registration.north.example:443"]
    Der: { type: string, contentEncoding: base64, description: DER in base64. }
    DeviceCode:
      type: string
      maxLength: 64
      pattern: "^[A-Za-z0-9][A-Za-z0-9._]*(-[A-Za-z0-9][A-Za-z0-9._]*)+$"
      description: The manufacturer's code, a hyphen and a serial number. Case does not count.
    Token: { type: string, minLength: 1, maxLength: 255, description: Good for one licence of one device. }
    Known:
      type: object
      required: [status, operator, registration, public_key, token]
      properties:
        status: { const: known }
        operator: { type: string, minLength: 1, maxLength: 255 }
        registration: { $ref: "#/components/schemas/Address" }
        public_key:
          $ref: "#/components/schemas/Der"
          description: The registration server's SubjectPublicKeyInfo.
        token: { $ref: "#/components/schemas/Token" }
    Unknown:
      type: object
      required: [status, retry_after_s]
      properties:
        status: { const: unknown }
        retry_after_s: { type: number, description: A device waits at least 10 s and at most 30 days. }
    Licence:
      type: object
      required: [chain, service, next_token]
      properties:
        chain:
          type: array
          minItems: 1
          description: The licence, then any intermediates to show with it.
          items: { $ref: "#/components/schemas/Der" }
        service: { $ref: "#/components/schemas/Address" }
        next_token:
          $ref: "#/components/schemas/Token"
          description: For the next licence, from the same server, without the central party.
    ServiceLine:
      type: object
      description: |
        A line from the service: `welcome` first, `ping` each minute, and `redirect` to send the device to
        another server. Other types are ignored.
      required: [type]
      properties:
        type: { type: string, examples: [welcome, ping, redirect] }
        address: { $ref: "#/components/schemas/Address" }
    DeviceLine:
      type: object
      description: A line from the device, at least each minute. Types other than `report` are ignored.
      required: [type]
      properties:
        type: { type: string, examples: [report] }
        data: { description: Any JSON value. }
