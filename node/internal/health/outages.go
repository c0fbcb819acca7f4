package health

import (
	"slices"

	"github.com/nmosnode/nmosnode/node/status"
)

// outageCodes mean that media goes missing for as long as they stand.
var outageCodes = []status.ProblemCode{codeNoPackets, codeNoInput, status.ProblemOutput}

// outage is a problem of outageCodes that stands, or has ended within calmTime.
type outage struct {
	finding
	// count is how often it has begun.
	count int
}

// recurring keeps an outage for HoldTime after its end, once it flaps. Between its spells all is not well.
func recurring(j *judgement, outages []outage) []outage {
	now := j.now.Time
	outages = slices.DeleteFunc(outages, func(o outage) bool { return now.Sub(o.last) >= calmTime })
	for _, f := range j.findings {
		if !slices.Contains(outageCodes, f.code) || !j.newsworthy(f) || !j.now.Active() {
			continue
		}
		at := slices.IndexFunc(outages, func(o outage) bool { return o.key == f.key })
		if at < 0 {
			at, outages = len(outages), append(outages, outage{count: 1})
		} else if outages[at].last.Before(j.before.Time) {
			outages[at].count++
		}
		outages[at].finding = f
	}
	for _, o := range outages {
		if o.count >= flapCount && now.Sub(o.last) < HoldTime && find(j.findings, o.key) == nil && !j.halted(o.leg) {
			o.grade, o.over, o.message = unhealthy, true, o.message+" (it is over for now, but keeps coming back)"
			j.findings = append(j.findings, o.finding)
		}
	}
	return outages
}
