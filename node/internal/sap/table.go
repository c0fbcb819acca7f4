package sap

import (
	"cmp"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/sdp"
)

const (
	maxSessions     = 1024
	maxHostSessions = 256
	// A session is listed for ten of its periods (RFC 2974 section 4), within these bounds.
	minLifetime, maxLifetime = 10 * period, time.Hour
)

var (
	originLine = regexp.MustCompile(`(?m)^o=[^\r\n]*`)
	idSpace    = uuid.MustParse("7c0e3b52-4f1d-4b0a-9c55-2974a5a9d0f1")
)

// entry is one session, as one host announces it.
type entry struct {
	packet
	// shown has all that follows from the SDP.
	shown       status.Announcement
	identity    sdp.Origin
	destination netip.AddrPort
	last        time.Time
	// gap is the time between announcements. It falls slowly, since some come in pairs.
	gap time.Duration
}

func newEntry(p packet) (*entry, error) {
	d, err := sdp.Parse([]byte(p.sdp))
	if err != nil {
		return nil, err
	}
	text, _, _ := sdp.DecodeText([]byte(p.sdp)) // Parse has done the same.
	return &entry{packet: p, identity: d.Origin, destination: d.Legs[0].Destination, shown: status.Announcement{
		ID: uuid.NewSHA1(idSpace, []byte(p.sdp)).String(), Name: strings.Clone(strings.TrimSpace(d.Name)),
		Format: string(media.FormatOf(d.Media)), MediaType: strings.Clone(d.Media.MediaType()), SDP: strings.ReplaceAll(text, "\n", "\r\n"),
	}}, nil
}

func (e *entry) expires() time.Time { return e.last.Add(min(max(10*e.gap, minLifetime), maxLifetime)) }

// replaces reports whether e is a changed form of another session of its host.
// FFmpeg gives all its sessions the same o= line, so with equal versions the destination decides.
func (e *entry) replaces(old *entry) bool {
	return e.identity.ID == old.identity.ID && e.identity.Address == old.identity.Address &&
		(e.identity.Version != old.identity.Version || e.destination == old.destination)
}

// deletes reports whether a deletion names a session of its host: by its hash, or by an o= line that is its own.
func (p packet) deletes(e *entry) bool {
	sameHash := p.hash == e.hash
	return sameHash && p.hash != 0 || (sameHash || e.identity.ID != 0) && originLine.FindString(p.sdp) == originLine.FindString(e.sdp)
}

// table holds the sessions that have been heard, by the source of their datagrams: a host changes only its own.
// An expired session stays until it is in the way, so that a long period can be learnt.
type table map[netip.Addr][]*entry

// hear takes in a datagram. It reports whether a session had to make room for it.
func (t table) hear(now time.Time, from netip.Addr, datagram []byte) (crowded bool, err error) {
	p, err := parsePacket(datagram)
	if err != nil {
		return false, err
	}
	if p.deletion {
		t.remove(from, p.deletes)
		return false, nil
	}
	if i := slices.IndexFunc(t[from], func(e *entry) bool { return e.sdp == p.sdp }); i >= 0 {
		e := t[from][i]
		e.hash, e.last, e.gap = p.hash, now, max(e.gap/2, now.Sub(e.last))
		return false, nil
	}
	e, err := newEntry(p)
	if err != nil {
		return false, err
	}
	e.last = now
	t.remove(from, e.replaces)
	crowded = t.makeRoom(now, from)
	t[from] = append(t[from], e)
	return crowded, nil
}

func (t table) remove(host netip.Addr, match func(*entry) bool) {
	if t[host] = slices.DeleteFunc(t[host], match); len(t[host]) == 0 {
		delete(t, host)
	}
}

// makeRoom makes room for a session of a host. It reports whether that took more than forgetting the expired ones.
func (t table) makeRoom(now time.Time, host netip.Addr) bool {
	if _, full := t.payer(host); !full {
		return false
	}
	for h := range t {
		t.remove(h, func(e *entry) bool { return !now.Before(e.expires()) })
	}
	payer, full := t.payer(host)
	if full {
		oldest := slices.MinFunc(t[payer], func(a, b *entry) int { return a.last.Compare(b.last) })
		t.remove(payer, func(e *entry) bool { return e == oldest })
	}
	return full
}

// payer reports whether a host has no room for another session, and who is to give one up: whoever has the most.
func (t table) payer(host netip.Addr) (payer netip.Addr, full bool) {
	total, payer := 0, host
	for h, entries := range t {
		if total += len(entries); len(entries) > len(t[payer]) {
			payer = h
		}
	}
	return payer, total >= maxSessions || len(t[host]) >= maxHostSessions
}

// list returns the sessions by name. One SDP from several addresses, as from the two legs of a sender, is one session.
func (t table) list(now time.Time) []status.Announcement {
	all, index := []status.Announcement{}, map[string]int{}
	for _, host := range slices.SortedFunc(maps.Keys(t), netip.Addr.Compare) {
		for _, e := range t[host] {
			if !now.Before(e.expires()) {
				continue
			}
			age := now.Sub(e.last).Seconds()
			i, listed := index[e.shown.ID]
			if !listed {
				i, index[e.shown.ID], all = len(all), len(all), append(all, e.shown)
				all[i].AgeSeconds = age
			}
			all[i].Sources, all[i].AgeSeconds = append(all[i].Sources, host), min(all[i].AgeSeconds, age)
		}
	}
	slices.SortFunc(all, func(a, b status.Announcement) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID))
	})
	return all
}
