package rtcp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/internal/mono"
	"github.com/nmosnode/nmosnode/transport/tr02"
)

const (
	// defaultStatusTimeout survives the loss of one packet from the slowest sender that TR-02 allows.
	defaultStatusTimeout = 2*longestStatusPeriod + minInterval
	// statusLead is how far ahead of a flow a status under another SSRC may come.
	statusLead = 2 * time.Second
)

// announcement is the last TR-02 status of one SSRC.
type announcement struct {
	tr02.PartA
	at    time.Duration
	from  netip.Addr
	cname string
}

// takeStatus files the Part A of a datagram from the sender's address, and ends what it outdates.
func (r *Receiver) takeStatus(now time.Duration, c *compound, from netip.Addr) {
	r.announced = slices.DeleteFunc(r.announced, func(a announcement) bool {
		return differ(a.cname, c.cname(a.SSRC)) // another sender has the SSRC now
	})
	for _, status := range c.partA {
		next := announcement{PartA: status, at: now, from: from, cname: c.cname(status.SSRC)}
		i := slices.IndexFunc(r.announced, func(a announcement) bool { return a.SSRC == status.SSRC })
		if i < 0 || r.announced[i].PartA != status {
			r.noteChange(now)
		}
		if i >= 0 {
			next.cname = cmp.Or(next.cname, r.announced[i].cname)
		} else if len(r.announced) == maxSources {
			i = slices.IndexFunc(r.announced, func(a announcement) bool { return a.SSRC != r.flow.ssrc })
		}
		if i >= 0 {
			r.announced = slices.Delete(r.announced, i, i+1)
		}
		r.announced = append(r.announced, next)
	}
	if slices.Contains(c.byes, c.ssrc) {
		r.announced = slices.DeleteFunc(r.announced, func(a announcement) bool { return a.SSRC == c.ssrc })
	}
}

// differ reports whether two CNAMEs are both known, and not the same.
func differ(a, b string) bool {
	return a != "" && b != "" && a[:min(len(a), maxStoredName)] != b[:min(len(b), maxStoredName)]
}

// StatusOf returns the TR-02 status that holds for the media of an SSRC.
//
// That is its own. TR-02 ties status to a flow only by address, so failing that another SSRC may
// supply it: one with no media or other CNAME of its own, which sent status while the flow ran.
func (r *Receiver) StatusOf(now time.Duration, ssrc uint32) (status tr02.PartA, ok bool) {
	first, from, cname := now, netip.Addr{}, ""
	if source := r.reception(ssrc); source != nil {
		first, from = source.first, source.from
	}
	if m := r.members.find(ssrc); m != nil {
		cname = m.cname
	}
	for _, a := range r.announced {
		switch {
		case from.IsValid() && a.from != from:
		case a.SSRC == ssrc:
			return a.PartA, true
		case r.reception(a.SSRC) == nil && !differ(a.cname, cname) && a.at+statusLead >= first:
			status, ok = a.PartA, true
		}
	}
	return status, ok
}

// SenderStatus returns the status of the flow or, if one has come since its media stopped, the latest.
func (r *Receiver) SenderStatus(now time.Duration) (tr02.PartA, bool) {
	if n := len(r.announced); n > 0 && (r.flow.received == 0 || r.announced[n-1].at-r.flow.heard > sourceSilence) {
		return r.announced[n-1].PartA, true
	}
	return r.StatusOf(now, r.flow.ssrc)
}

// InheritSources keeps the sources that an earlier session on the same flow has heard, with their status:
// a sender need not repeat it for a minute.
func (r *Receiver) InheritSources(earlier *Receiver) {
	r.flow, r.others, r.announced = earlier.flow, earlier.others, earlier.announced
}

// expireStatus forgets stale status, and returns when more will be.
func (r *Receiver) expireStatus(now time.Duration) time.Duration {
	timeout := cmp.Or(r.cfg.StatusTimeout, defaultStatusTimeout)
	r.announced = slices.DeleteFunc(r.announced, func(a announcement) bool { return now >= a.at+timeout })
	if len(r.announced) == 0 {
		return mono.Never
	}
	return r.announced[0].at + timeout
}
