package discovery

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

// maxReply bounds what is read of an answer. Only errors and the System API's are looked at.
const maxReply = 1 << 20

type reply struct {
	code     int
	location string
	body     []byte
}

func (r reply) ok() bool { return r.code >= 200 && r.code < 300 }

// unexpected returns an error that quotes the answer to what, with its NMOS error text if it has one.
func (r reply) unexpected(what string) error {
	text := fmt.Sprintf("it answered %s with %d %s", what, r.code, http.StatusText(r.code))
	var nmos struct{ Error, Debug string }
	_ = json.Unmarshal(r.body, &nmos) // Another body gives no text.
	if nmos.Error != "" && nmos.Error != http.StatusText(r.code) {
		text += fmt.Sprintf(": %.200s", nmos.Error)
	}
	if nmos.Debug != "" {
		text += fmt.Sprintf(" (%.200s)", nmos.Debug)
	}
	return errors.New(text)
}

// request makes one exchange within timeout. It follows no redirect, and its errors are in plain
// words that stay the same while their cause does.
func request(ctx context.Context, transport http.RoundTripper, timeout time.Duration, method, target string, body []byte) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	req.Header.Set("Accept", "application/json")
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	// This is not sent. It lets net/http try again when the server has just closed an idle
	// connection, which would otherwise look like a failure of the registry.
	req.Header["Idempotency-Key"] = nil
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return reply{}, Explain(ctx, err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, maxReply))
	if err != nil {
		return reply{}, Explain(ctx, err)
	}
	return reply{resp.StatusCode, resp.Header.Get("Location"), answer}, nil
}

// After these failures, the server may have acted on the request.
var (
	errTimeout = errors.New("it did not answer in time")
	errClosed  = errors.New("it closed the connection")
)

// Explain puts the failure of a request under ctx in plain words, without the local port.
func Explain(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return errTimeout
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return fmt.Errorf("the name %s does not resolve: %s", lookup.Name, lookup.Err)
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errClosed
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}

// registry is a Registration API at one version.
type registry struct {
	transport http.RoundTripper
	url       string
	version   is04.APIVersion
}

func (r registry) do(ctx context.Context, timeout time.Duration, method, path string, body []byte) (reply, error) {
	return request(ctx, r.transport, timeout, method, r.url+"/x-nmos/registration/"+string(r.version)+path, body)
}

func (r registry) post(ctx context.Context, timeout time.Duration, e *is04.Entry) (reply, error) {
	body := fmt.Appendf(nil, `{"type":"%s","data":%s}`, e.Resource().Key().Kind, e.JSON(r.version))
	return r.do(ctx, timeout, http.MethodPost, "/resource", body)
}

// delete succeeds also if the resource is not there.
func (r registry) delete(ctx context.Context, timeout time.Duration, key is04.Key) (reply, error) {
	answer, err := r.do(ctx, timeout, http.MethodDelete, "/resource/"+key.Kind.Plural()+"/"+key.ID, nil)
	if answer.code == http.StatusNotFound {
		answer.code = http.StatusNoContent
	}
	return answer, err
}

var errNotRegistered = errors.New("it does not know the node")

// heartbeat returns errNotRegistered if the node must register again. A 409 means that it is known
// under another version, which registering sorts out.
func (r registry) heartbeat(ctx context.Context, timeout time.Duration, nodeID string) error {
	answer, err := r.do(ctx, timeout, http.MethodPost, "/health/nodes/"+nodeID, nil)
	switch {
	case err != nil:
		return err
	case answer.code == http.StatusNotFound || answer.code == http.StatusConflict:
		return errNotRegistered
	case !answer.ok():
		return answer.unexpected("a heartbeat")
	}
	return nil
}
