package tr101290

import (
	"cmp"
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/transport/mpegts"
)

const (
	// These bound a report, and so the series of the metrics.
	reportedProgrammes, reportedPIDs = 64, 128
	// pidLife is how long a PID that no table lists is reported after its last packet. A TDT may take 30 s.
	pidLife = time.Minute
)

var checkNames = [numChecks]mpegts.CheckName{
	mpegts.CheckSyncLoss, mpegts.CheckSyncByte, mpegts.CheckPAT, mpegts.CheckContinuity, mpegts.CheckPMT, mpegts.CheckPID,
	mpegts.CheckTransport, mpegts.CheckCRC, mpegts.CheckPCRRepetition, mpegts.CheckPCRDiscontinuity, mpegts.CheckPCRAccuracy,
	mpegts.CheckPTS, mpegts.CheckCAT,
}

// Report returns what has been found, or nil before the first payload. It shares no memory with the Checker.
func (c *Checker) Report(now time.Duration) *mpegts.Report {
	if c.stream == nil {
		return nil
	}
	r := &mpegts.Report{Packets: c.packets, PacketSize: c.size, Checks: make([]mpegts.Check, numChecks)}
	for i, found := range c.found {
		r.Checks[i] = mpegts.Check{Name: checkNames[i], Errors: found.errors, PID: found.pid}
	}
	flowing := now-c.clock.arrival <= max(c.clock.rateLife, 2*rateWindow)
	if flowing {
		c.markOngoing(r.Checks)
	}
	measured := flowing && !c.syncLost
	if measured {
		r.BitRate, r.ConstantRate = c.clock.bitRate, c.constantRate()
	}
	r.Programmes, r.PIDs = c.reportProgrammes(), c.reportPIDs(measured)
	return r
}

func (s *stream) markOngoing(checks []mpegts.Check) {
	if s.syncLost {
		checks[syncLoss].Ongoing = true
		return // Nothing else is known.
	}
	mark := func(w watch, what check, id uint16) {
		if w.late && !checks[what].Ongoing {
			checks[what].Ongoing, checks[what].PID = true, id
		}
	}
	t := &s.tables
	mark(t.pat, patError, patPID)
	mark(t.cat, catError, t.scrambledPID)
	for _, p := range t.programmes {
		mark(p.pmt, pmtError, p.pmtPID)
	}
	for _, id := range t.listed {
		p := s.pid(id)
		mark(p.payloads, pidError, id)
		mark(p.pcrs, pcrRepetition, id)
		mark(p.stamps, ptsError, id)
	}
}

func (s *stream) reportProgrammes() []mpegts.Programme {
	all := make([]mpegts.Programme, min(len(s.tables.programmes), reportedProgrammes))
	for i := range all {
		p := &s.tables.programmes[i]
		all[i] = mpegts.Programme{Number: p.number, PMTPID: p.pmtPID, PCRPID: p.pcrPID, PIDs: make([]uint16, len(p.streams))}
		for j, stream := range p.streams {
			all[i].PIDs[j] = stream.pid
		}
	}
	return all
}

func (s *stream) reportPIDs(withRates bool) []mpegts.PID {
	present := make([]*pid, 0, min(len(s.pids), reportedPIDs))
	for i := range s.pids {
		if p := &s.pids[i]; p.packets > 0 || p.heard && s.clock.now-p.heardAt < pidLife || p.role&(carriesPMT|carriesPCR|elementary) != 0 {
			present = append(present, p)
		}
	}
	slices.SortFunc(present, func(a, b *pid) int { return cmp.Compare(a.id, b.id) })
	all := make([]mpegts.PID, min(len(present), reportedPIDs))
	for i := range all {
		p := present[i]
		all[i] = mpegts.PID{PID: p.id, Type: p.typeName(), Scrambled: p.scrambled, ContinuityErrors: p.continuityErrors}
		if withRates {
			all[i].BitRate = p.bitRate
		}
	}
	return all
}
