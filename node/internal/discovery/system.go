package discovery

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/is04"
)

const (
	systemVersion is04.APIVersion = "v1.0"
	// The System API is read again this often, and after a failure with a pause that doubles.
	systemRefresh      = 5 * time.Minute
	longestSystemRetry = 16 * time.Second
	// DefaultHeartbeat is IS-04's interval, for a plant without a System API.
	DefaultHeartbeat = 5 * time.Second
)

// interval is the time between heartbeats.
type interval struct {
	value   atomic.Int64
	changed chan struct{}
}

func newInterval(d time.Duration) *interval {
	i := &interval{changed: make(chan struct{}, 1)}
	i.value.Store(int64(d))
	return i
}

func (i *interval) get() time.Duration { return time.Duration(i.value.Load()) }

func (i *interval) set(d time.Duration) {
	i.value.Store(int64(d))
	signal(i.changed)
}

// systemReader takes the heartbeat interval from an IS-09 System API. The last value stays in
// force when the API goes, since the registry's expiry does.
type systemReader struct {
	transport http.RoundTripper
	systems   directory
	interval  *interval
	report    *reporter
}

func (s *systemReader) run(ctx context.Context) {
	for retry := time.Second; ctx.Err() == nil; {
		apis := suitable(s.systems.list())
		read := s.readFirst(ctx, apis)
		s.systems.setSatisfied(read)
		if read || len(apis) == 0 {
			retry = time.Second
			s.systems.wait(ctx, systemRefresh)
		} else {
			s.systems.wait(ctx, retry)
			retry = min(2*retry, longestSystemRetry)
		}
	}
}

func (s *systemReader) readFirst(ctx context.Context, apis []API) bool {
	for _, api := range apis {
		heartbeat, err := s.read(ctx, api)
		if ctx.Err() != nil {
			break
		}
		s.report.system(api.URL, heartbeat, err)
		if err == nil {
			s.interval.set(heartbeat)
			return true
		}
	}
	return false
}

func (s *systemReader) read(ctx context.Context, api API) (time.Duration, error) {
	answer, err := request(ctx, s.transport, failoverTimeout, http.MethodGet, api.URL+"/x-nmos/system/"+string(systemVersion)+"/global", nil)
	if err != nil {
		return 0, err
	}
	if !answer.ok() {
		return 0, answer.unexpected("/global")
	}
	var global struct {
		IS04 struct {
			HeartbeatInterval int `json:"heartbeat_interval"`
		} `json:"is04"`
	}
	if json.Unmarshal(answer.body, &global) != nil || global.IS04.HeartbeatInterval < 1 || global.IS04.HeartbeatInterval > 1000 {
		return 0, errors.New("its /global has no is04.heartbeat_interval from 1 to 1000")
	}
	return time.Duration(global.IS04.HeartbeatInterval) * time.Second, nil
}
