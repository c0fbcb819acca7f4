package controller

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nmosnode/nmosnode/node"
	"github.com/nmosnode/nmosnode/node/status"
)

// AwaitMedia waits until the receiver that was connected is ok, for at most patience. If it is not, a warning
// gives its problems and those of its sender, and the result is false. Nothing is known, and so nothing is wrong, of
// another vendor's receiver, or of one whose switch has yet to happen.
func (c *Controller) AwaitMedia(ctx context.Context, o *Outcome, patience time.Duration) bool {
	i := slices.IndexFunc(o.Changes, func(c Change) bool { return c.Kind == node.Receiver && c.Enabled && !c.Pending })
	if i < 0 || patience == 0 {
		return true
	}
	change := &o.Changes[i]
	report, err := change.target.awaitOK(ctx, patience)
	if err != nil {
		change.Health = StateUnknown
		o.warn("cannot tell whether media reaches %s: %v", change.Name, err)
		return false
	}
	if change.Health = report.Health; report.Health == node.HealthOK || report.Health == "" {
		return true
	}
	lines := []string{fmt.Sprintf("no media reaches %s after %v", change.Name, patience)}
	if report.Health == node.HealthDegraded {
		lines[0] = fmt.Sprintf("media reaches %s, but it is degraded", change.Name)
	}
	tell := func(t *target, r endpointReport) {
		for _, p := range r.problems() {
			lines = append(lines, fmt.Sprintf("  %s %s: %s", t.Endpoint.Kind, Name(t.Endpoint), Printable(p.String())))
		}
	}
	// The sender comes first, since what is wrong with it explains the rest.
	for _, e := range c.Endpoints {
		if e.ID != change.PeerID || len(e.ConnectionAPIs) == 0 {
			continue
		}
		if sender, err := c.open(ctx, e); err == nil {
			r, _ := sender.report(ctx) // The receiver's problems stand without it.
			if r.Health != "" && !slices.ContainsFunc(r.Problems, func(p status.Problem) bool { return p.Severity == status.SeverityError }) {
				lines = append(lines, fmt.Sprintf("  sender %s is %s", Name(e), Printable(string(r.Health))))
			}
			tell(sender, r)
		}
	}
	tell(change.target, report)
	o.warn("%s", strings.Join(lines, "\n"))
	return false
}

// awaitOK returns the first report that is ok, or else the last. The legs of a new stream may start at different times.
func (t *target) awaitOK(ctx context.Context, patience time.Duration) (endpointReport, error) {
	for deadline := time.Now().Add(patience); ; {
		report, err := t.report(ctx)
		if err != nil || report.Health == "" || report.Health == node.HealthOK || !time.Now().Before(deadline) {
			return report, err
		}
		if err := Sleep(ctx, min(settlePoll, time.Until(deadline))); err != nil {
			return report, err
		}
	}
}
