package e2e

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Node is a running `nmosnode serve`.
type Node struct {
	*Process
	Host *Host
	// URL is the base of its APIs, without a final slash.
	URL string
	// ConfigPath is the file that it reads at start and on SIGHUP.
	ConfigPath string

	listen  netip.AddrPort
	options NodeOptions
}

// NodeOptions changes how a node is started.
type NodeOptions struct {
	// Args follow `serve`, and Env is added to the environment.
	Args, Env []string
	// Wrapper is a command that executes the node, such as prlimit and its flags.
	Wrapper []string
	// ConfigPath is where to write the configuration. The default is a new directory.
	ConfigPath string
	Stdin      io.Reader
	Stdout     io.Writer
}

var (
	listenKey   = regexp.MustCompile(`(?m)^listen: *"?([^"\s]+)`)
	registryKey = regexp.MustCompile(`(?m)^registry:`)
)

// Node starts a node with a YAML configuration, and waits until it answers.
// Unless the configuration says otherwise, the registry is off and the node listens at a
// free port: on 127.0.0.1, or in a Plant on the host's red address.
func (h *Host) Node(config string) *Node {
	h.t.Helper()
	return h.NodeWith(config, NodeOptions{})
}

// NodeWith is Node with options.
func (h *Host) NodeWith(config string, options NodeOptions) *Node {
	h.t.Helper()
	n := &Node{Host: h, ConfigPath: cmp.Or(options.ConfigPath, filepath.Join(h.t.TempDir(), "nmosnode.yaml")), options: options}
	switch m := listenKey.FindStringSubmatch(config); {
	case m != nil:
		n.listen = netip.MustParseAddrPort(m[1])
	case h.Red != nil:
		n.listen = netip.AddrPortFrom(h.Red.IPv4, h.FreePort())
	default:
		n.listen = h.FreeAddr()
	}
	n.URL = "http://" + n.listen.String()
	n.WriteConfig(config)
	n.Start()
	return n
}

// WriteConfig replaces the configuration file, with the same defaults as at the start.
func (n *Node) WriteConfig(config string) {
	n.Host.t.Helper()
	if !listenKey.MatchString(config) {
		config += fmt.Sprintf("\nlisten: %q", n.listen)
	}
	if !registryKey.MatchString(config) {
		config += "\nregistry: off"
	}
	if err := os.WriteFile(n.ConfigPath, []byte(config+"\n"), 0o600); err != nil {
		n.Host.t.Fatal(err)
	}
}

// Start starts the node again after Stop or Kill, at the same URL.
func (n *Node) Start() {
	h := n.Host
	h.t.Helper()
	args := append([]string(nil), n.options.Wrapper...)
	args = append(append(args, Binary(h.t), "serve", "--config", n.ConfigPath), n.options.Args...)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), n.options.Env...)
	cmd.Stdin, cmd.Stdout = n.options.Stdin, n.options.Stdout
	h.Client.CloseIdleConnections()
	n.Process = h.StartCmd(cmd)
	Wait(h.t, "the node to answer", func() error {
		if !n.Running() {
			h.t.Fatalf("the node ended at start:\n%s", n.Output())
		}
		conn, err := h.DialContext(h.t.Context(), "tcp", n.listen.String())
		if err != nil {
			return err
		}
		defer conn.Close()
		// The port opens before the streams do. A node that wants TLS reads the request and hangs up.
		_ = conn.SetDeadline(time.Now().Add(Patience))
		fmt.Fprint(conn, "GET /healthz HTTP/1.0\r\n\r\n")
		if _, err = conn.Read(make([]byte, 1)); errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
}

// Request sends a request, with a JSON body unless it is empty, and returns the answer.
func (n *Node) Request(method, path, body string) (code int, answer string) {
	t := n.Host.t
	t.Helper()
	req, err := http.NewRequest(method, n.URL+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := n.Host.Client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	b, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatalf("%s %s: %v", method, path, err)
	}
	return resp.StatusCode, string(b)
}

// Must is Request for one that has to succeed.
func (n *Node) Must(method, path, body string) string {
	n.Host.t.Helper()
	code, answer := n.Request(method, path, body)
	if code/100 != 2 {
		n.Host.t.Fatalf("%s %s %s: %d %s", method, path, body, code, answer)
	}
	return answer
}

// Get decodes the JSON at a path into v.
func (n *Node) Get(path string, v any) {
	n.Host.t.Helper()
	if err := json.Unmarshal([]byte(n.Must(http.MethodGet, path, "")), v); err != nil {
		n.Host.t.Fatalf("GET %s: %v", path, err)
	}
}

// Endpoint is a sender or a receiver of a Node.
type Endpoint struct {
	Node *Node
	ID   string
	// Path is its place in the Connection API, and StatusPath its place in /api/v1/.
	Path, StatusPath string
}

// Sender finds a sender by its label.
func (n *Node) Sender(label string) *Endpoint { n.Host.t.Helper(); return n.endpoint("senders", label) }

// Receiver finds a receiver by its label.
func (n *Node) Receiver(label string) *Endpoint {
	n.Host.t.Helper()
	return n.endpoint("receivers", label)
}

func (n *Node) endpoint(kind, label string) *Endpoint {
	n.Host.t.Helper()
	var status struct {
		ID string `json:"id"`
	}
	n.Get("/api/v1/"+kind+"/"+url.PathEscape(label), &status)
	return &Endpoint{
		Node: n, ID: status.ID,
		Path:       "/x-nmos/connection/v1.1/single/" + kind + "/" + status.ID,
		StatusPath: "/api/v1/" + kind + "/" + status.ID,
	}
}

// Immediately is the member of a PATCH that activates it at once.
const Immediately = `"activation":{"mode":"activate_immediate"}`

// Patch sends a body to /staged, which must accept it, and returns the answer.
func (e *Endpoint) Patch(body string) string {
	e.Node.Host.t.Helper()
	return e.Node.Must(http.MethodPatch, e.Path+"/staged", body)
}

// Enable activates the endpoint. Each of legs, if any, is a JSON object of transport_params.
func (e *Endpoint) Enable(legs ...string) {
	e.Node.Host.t.Helper()
	e.Patch(EnableBody(legs...))
}

// Disable deactivates the endpoint.
func (e *Endpoint) Disable() {
	e.Node.Host.t.Helper()
	e.Patch(`{"master_enable":false,` + Immediately + `}`)
}

// SDP returns a sender's transport file.
func (e *Endpoint) SDP() string {
	e.Node.Host.t.Helper()
	return e.Node.Must(http.MethodGet, e.Path+"/transportfile", "")
}

// Connect activates a receiver with a sender's transport file.
func (e *Endpoint) Connect(sender *Endpoint) {
	e.Node.Host.t.Helper()
	e.Patch(ConnectBody(sender.ID, sender.SDP()))
}

// AwaitListening waits until a receiver that was just activated takes the next stream for one that
// begins, whose first packets it protects, and not for one that was running (docs/redundancy.md).
func AwaitListening() { time.Sleep(11 * time.Millisecond) }

// Status decodes the endpoint's entry in /api/v1/ into v.
func (e *Endpoint) Status(v any) {
	e.Node.Host.t.Helper()
	e.Node.Get(e.StatusPath, v)
}

// EnableBody returns the PATCH that Enable sends.
func EnableBody(legs ...string) string {
	body := `{"master_enable":true,` + Immediately
	if len(legs) > 0 {
		body += `,"transport_params":[` + strings.Join(legs, ",") + `]`
	}
	return body + `}`
}

// ConnectBody returns the PATCH that activates a receiver with an SDP. senderID may be empty.
func ConnectBody(senderID, sdp string) string {
	id := "null"
	if senderID != "" {
		id = `"` + senderID + `"`
	}
	data, _ := json.Marshal(sdp) // a string always encodes
	return fmt.Sprintf(`{"sender_id":%s,"master_enable":true,%s,"transport_file":{"type":"application/sdp","data":%s}}`,
		id, Immediately, data)
}
