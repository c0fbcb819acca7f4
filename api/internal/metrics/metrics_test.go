package metrics

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// notMetrics matches the numbers in the status that measure nothing, or would need a series for each stranger.
var notMetrics = regexp.MustCompile(`\.(SSRC|PayloadType|Time|Since|Scheduled|Priority)$|\.Listed\.|\.Report\.|\.(Min|Max|Counts)$|\.TS\.(PacketSize|Programmes\..*|.*\.PID|PIDs\.ContinuityErrors)$`)

// fullStatus has every optional part, and in every number a value of its own.
func fullStatus() (status node.Status, numbers map[string]reflect.Value) {
	numbers = map[string]reflect.Value{}
	var fill func(v reflect.Value, path string)
	fill = func(v reflect.Value, path string) {
		unique := 1000 + len(numbers)
		switch {
		case !v.CanSet():
		case v.Kind() == reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			fill(v.Elem(), path)
		case v.Kind() == reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			fill(v.Index(0), path)
		case v.Kind() == reflect.Struct:
			for field, value := range v.Fields() {
				fill(value, path+"."+field.Name)
			}
		case v.Kind() == reflect.Map || v.Kind() == reflect.Array || v.Kind() == reflect.Interface:
			panic(path + " is of a kind that this test cannot fill")
		case v.Kind() == reflect.Uint8: // an enumeration
			v.SetUint(1)
		case v.CanInt() || v.CanUint() || v.CanFloat():
			v.Set(reflect.ValueOf(unique).Convert(v.Type()))
			numbers[path] = v
		}
	}
	fill(reflect.ValueOf(&status).Elem(), "Status")
	return status, numbers
}

func scrape(t *testing.T, status node.Status) string {
	t.Helper()
	// The handler leaves out what is inconsistent, so that is looked for apart.
	strict := prometheus.NewRegistry()
	strict.MustRegister(collector(func() node.Status { return status }))
	if _, err := strict.Gather(); err != nil {
		t.Fatal(err)
	}
	w := httptest.NewRecorder()
	Handler(func() node.Status { return status }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Body.String()
}

func TestEveryNumberIsAMetric(t *testing.T) {
	status, numbers := fullStatus()
	text := scrape(t, status)
	for path, value := range numbers {
		if notMetrics.MatchString(path) {
			continue
		}
		found := regexp.MustCompile(fmt.Sprintf(`(?m)^(nmosnode_\w+)\S* %v$`, value)).FindAllStringSubmatch(text, -1)
		switch {
		case len(found) != 1:
			t.Errorf("%s is in %d metrics, want 1", path, len(found))
		case value.Kind() == reflect.Uint64 && !strings.Contains(text, "# TYPE "+found[0][1]+" counter\n"):
			t.Errorf("%s counts, but %s is no counter", path, found[0][1])
		case !sharesWords(path, found[0][1]):
			t.Errorf("%s is in %s, which seems to be another's", path, found[0][1])
		}
	}
	if len(numbers) < 100 {
		t.Errorf("only %d numbers were found in the status", len(numbers))
	}
}

// sharesWords catches two fields that have changed places: a metric's name has the first word of its field's.
func sharesWords(path, metric string) bool {
	field := path[strings.LastIndex(path, ".")+1:]
	word := strings.ToLower(regexp.MustCompile(`^(FEC|TAI|[A-Z][a-z]*)`).FindString(field))
	return strings.Contains(metric, strings.TrimSuffix(word, "s"))
}

// Dashboards and alerts depend on the names, types, labels and help in released.txt, which is a scrape without its values.
func TestReleasedMetricsStay(t *testing.T) {
	released, err := os.ReadFile("testdata/released.txt")
	if err != nil {
		t.Fatal(err)
	}
	status, _ := fullStatus()
	text := "\n" + regexp.MustCompile(`(?m)^(nmosnode_\S+) \S+$`).ReplaceAllString(scrape(t, status), "$1")
	for line := range strings.Lines(string(released)) {
		if !strings.Contains(text, "\n"+line) {
			t.Errorf("a scrape no longer has %q", line)
		}
	}
}

func TestMetricsFollowPrometheusConventions(t *testing.T) {
	status, _ := fullStatus()
	problems, err := promlint.New(strings.NewReader(scrape(t, status))).Lint()
	if err != nil {
		t.Fatal(err)
	}
	for _, problem := range problems {
		t.Errorf("%s: %s", problem.Metric, problem.Text)
	}
}

func TestSamples(t *testing.T) {
	receiver := node.ReceiverStatus{
		EndpointStatus: node.EndpointStatus{ID: "r", Label: "caf\xe9 \"2\"", Health: node.HealthDegraded},
		Legs: []node.ReceiverLegStatus{{LegStatus: node.LegStatus{Up: true}}, {RTCP: &node.ReceiverRTCPStatus{
			Audience: &node.AudienceStatus{
				Loss:   &node.Distribution{Max: 0.5, Counts: []uint64{90, 5, 0, 5}},
				Jitter: &node.Distribution{Max: 1, Counts: []uint64{0, 0}},
			},
		}}},
	}
	text := scrape(t, node.Status{Receivers: []node.ReceiverStatus{receiver}})
	const who = `{id="r",label="caf` + "\uFFFD" + ` \"2\""`
	for _, want := range []string{
		"health" + who + `,state="degraded"} 1`,
		"health" + who + `,state="ok"} 0`,
		"leg_up" + who + `,leg="1"} 1`,
		"leg_up" + who + `,leg="2"} 0`,
		"leg_audience_loss_ratio" + who + `,leg="2",percentile="50"} 0`,
		"leg_audience_loss_ratio" + who + `,leg="2",percentile="95"} 0.125`,
		"leg_audience_loss_ratio" + who + `,leg="2",percentile="100"} 0.375`,
	} {
		if !slices.Contains(strings.Split(text, "\n"), "nmosnode_receiver_"+want) {
			t.Errorf("no line is nmosnode_receiver_%s", want)
		}
	}
	for _, absent := range []string{"audience_jitter", "audience_median", "nmosnode_state_", "selection"} {
		if strings.Contains(text, absent) {
			t.Errorf("there is a sample of %s, which nothing has measured", absent)
		}
	}
}

func TestDomainsAndProblems(t *testing.T) {
	silent := status.Problem{Code: "no_packets", Domain: status.DomainConnection, Severity: status.SeverityError}
	receiver := node.ReceiverStatus{Problems: []status.Problem{silent, {Code: "advised", Domain: status.DomainLink, Severity: status.SeverityWarning}, silent}}
	receiver.Domains.Link.State, receiver.Domains.Connection.State = status.DomainHealthy, status.DomainUnhealthy
	receiver.Domains.Synchronization.State, receiver.Domains.Stream.State = status.DomainInactive, status.DomainPartiallyHealthy
	text := scrape(t, node.Status{Receivers: []node.ReceiverStatus{receiver}, Senders: make([]node.SenderStatus, 1)})
	got := regexp.MustCompile(`(?m)^nmosnode_\w+_(domain_state|problem_info)\S+ 1$`).FindAllString(strings.ReplaceAll(text, `id="",label="",`, ""), -1)
	if want := []string{
		`nmosnode_receiver_domain_state{domain="connection",state="unhealthy"} 1`,
		`nmosnode_receiver_domain_state{domain="link",state="healthy"} 1`,
		`nmosnode_receiver_domain_state{domain="stream",state="partially_healthy"} 1`,
		`nmosnode_receiver_domain_state{domain="synchronization",state="inactive"} 1`,
		`nmosnode_receiver_problem_info{code="advised",domain="link",severity="warning"} 1`,
		`nmosnode_receiver_problem_info{code="no_packets",domain="connection",severity="error"} 1`,
	}; !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAlertsAndManualNameRealMetrics(t *testing.T) {
	status, _ := fullStatus()
	text := scrape(t, status)
	for _, file := range []string{"../../../docs/deploy/alerts.yaml", "../../../docs/monitoring.md", "testdata/alerts_test.yaml"} {
		content, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range regexp.MustCompile(`nmosnode_\w+`).FindAllString(string(content), -1) {
			if !strings.HasSuffix(name, "_") {
				name += " " // It is a whole name, not a prefix.
			}
			if !strings.Contains(text, "# TYPE "+name) {
				t.Errorf("%s names %s, which is no metric", file, name)
			}
		}
	}
}

func TestAlertRules(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("needs promtool")
	}
	for _, command := range []string{"check rules ../../../docs/deploy/alerts.yaml", "test rules testdata/alerts_test.yaml"} {
		if out, err := exec.Command("promtool", strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", command, err, out)
		}
	}
}

func BenchmarkScrapeOfAThousandEndpoints(b *testing.B) {
	var status node.Status
	for i := range 500 {
		endpoint := node.EndpointStatus{ID: fmt.Sprint(i)}
		status.Senders = append(status.Senders, node.SenderStatus{EndpointStatus: endpoint, Legs: make([]node.SenderLegStatus, 2)})
		status.Receivers = append(status.Receivers, node.ReceiverStatus{EndpointStatus: endpoint, Legs: make([]node.ReceiverLegStatus, 2)})
	}
	handler := Handler(func() node.Status { return status })
	for b.Loop() {
		handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/metrics", nil))
	}
}
