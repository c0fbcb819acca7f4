# A static binary alone in its image, run by a user without privileges. docs/install.md shows how to run it.
ARG GO_IMAGE=golang:1.26
FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=${VERSION}" -o /out/nmosnode ./cmd/nmosnode \
 && bash .ci/notices >/out/THIRD-PARTY-NOTICES.txt \
 && mkdir /out/state

FROM scratch
COPY --from=build /out/nmosnode /usr/local/bin/nmosnode
COPY --from=build /out/THIRD-PARTY-NOTICES.txt /usr/share/doc/nmosnode/
# The roots are for a registry or an authorization server on HTTPS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/state /var/lib/nmosnode
USER 65532:65532
WORKDIR /var/lib/nmosnode
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/nmosnode"]
CMD ["serve"]
