package health

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nmosnode/nmosnode/node/internal/media"
	"github.com/nmosnode/nmosnode/node/internal/resolve"
	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

func soundTS() *mpegts.Report {
	return &mpegts.Report{
		BitRate:    2e6,
		Programmes: []mpegts.Programme{{Number: 1, PMTPID: 4096, PCRPID: 256, PIDs: []uint16{256}}},
		PIDs:       []mpegts.PID{{PID: 256, BitRate: 1e6}, {PID: nullPID, BitRate: 1e6}},
	}
}

// judgeTS runs the transport stream's check alone on samples a second apart, and returns what the last one finds.
func judgeTS(samples ...*Facts) []finding {
	var j judgement
	for i, f := range samples {
		f.Time, f.Enabled, f.Legs = time.Unix(int64(i), 0), true, []Leg{{Enabled: true}}
		j = judgement{now: f, before: samples[max(0, i-1)], previousOnsets: j.onsets}
		transportStream(&j)
	}
	return j.findings
}

func receiving(r *mpegts.Report) *Facts { return &Facts{Receiver: &transport.ReceiverStats{TS: r}} }

func TestTransportStreamProblems(t *testing.T) {
	noTables := func(r *mpegts.Report) { r.Programmes = nil }
	for name, c := range map[string]struct {
		stream  func(*mpegts.Report)
		check   mpegts.CheckName
		ongoing bool
		code    status.ProblemCode
		grade   grade
		says    string
	}{
		"sound":           {},
		"sync lost":       {stream: noTables, check: "sync_loss", ongoing: true, code: "ts_sync", grade: unhealthy, says: "0x47"},
		"a sync byte":     {check: "sync_byte", code: "ts_sync", grade: unhealthy, says: "0x47"},
		"continuity":      {check: "continuity", code: "ts_continuity", grade: unhealthy, says: "missing"},
		"the error bit":   {check: "transport", code: "ts_transport_error", grade: unhealthy, says: "demodulator"},
		"no PAT":          {stream: noTables, check: "pat", ongoing: true, code: "ts_no_programme", grade: unhealthy, says: "no PAT"},
		"no PMT":          {stream: func(r *mpegts.Report) { r.Programmes[0].PIDs = nil }, check: "pmt", ongoing: true, code: "ts_no_programme", grade: unhealthy, says: "no PMT on PID 77"},
		"an empty PAT":    {stream: noTables, code: "ts_no_programme", grade: unhealthy, says: "nothing to play"},
		"only stuffing":   {stream: func(r *mpegts.Report) { r.PIDs[0].BitRate = 0 }, check: "pat", ongoing: true, code: "ts_empty", grade: unhealthy, says: "null packets"},
		"it has stopped":  {stream: func(r *mpegts.Report) { r.BitRate, r.Programmes = 0, nil }},
		"a late PAT":      {check: "pat", code: "ts_tables", grade: partial, says: "PAT"},
		"one PMT of many": {check: "pmt", ongoing: true, code: "ts_tables", grade: partial, says: "PMT on PID 77"},
		"a CRC":           {check: "crc", code: "ts_crc", grade: partial, says: "PID 77"},
		"a silent PID":    {check: "pid", ongoing: true, code: "ts_pid", grade: partial, says: "PID 77"},
		"no PCR":          {check: "pcr_repetition", ongoing: true, code: "ts_pcr", grade: partial, says: "no PCR"},
		"a jump":          {check: "pcr_discontinuity", code: "ts_pcr", grade: partial, says: "jumped"},
		"rare PCRs":       {check: "pcr_repetition"},
		"rare PCRs at a constant rate": {
			stream: func(r *mpegts.Report) { r.ConstantRate = true }, check: "pcr_repetition", code: "ts_pcr_timing", grade: advice, says: "100 ms",
		},
		"inaccurate PCRs": {check: "pcr_accuracy", code: "ts_pcr_timing", grade: advice, says: "500 ns"},
		"no PTS":          {check: "pts", ongoing: true, code: "ts_pts", grade: advice, says: "PID 77"},
		"no CAT":          {check: "cat", ongoing: true, code: "ts_cat", grade: advice, says: "CAT"},
	} {
		t.Run(name, func(t *testing.T) {
			sample := func(errors uint64) *Facts {
				r := soundTS()
				if c.stream != nil {
					c.stream(r)
				}
				if c.ongoing {
					errors = 1
				}
				r.Checks = []mpegts.Check{{Name: c.check, Errors: errors, PID: 77, Ongoing: c.ongoing}}
				return receiving(r)
			}
			got := judgeTS(sample(1), sample(1), sample(2))
			if c.code == "" && len(got) == 0 {
				return
			}
			if len(got) != 1 || got[0].code != c.code || got[0].grade != c.grade || codes[c.code].domain != status.DomainStream || !strings.Contains(got[0].message, c.says) {
				t.Errorf("got %+v", got)
			}
			if old := judgeTS(sample(2), sample(2)); len(old) > 0 && !c.ongoing {
				t.Errorf("old errors raise %+v", old)
			}
		})
	}
}

func TestTablesThatComeLateAtTheStart(t *testing.T) {
	waiting, playing := soundTS(), soundTS()
	waiting.Programmes = nil
	playing.Checks = []mpegts.Check{{Name: mpegts.CheckPAT, Errors: 1}}
	samples := []*Facts{receiving(nil), receiving(waiting), receiving(waiting), receiving(playing)}
	for i := range samples {
		if got := judgeTS(samples[:i+1]...); len(got) > 0 {
			t.Errorf("sample %d: %+v", i, got)
		}
	}
}

func TestContinuityErrorsNameTheirCause(t *testing.T) {
	receiver := func(r *mpegts.Report, lost uint64) *Facts {
		return &Facts{Receiver: &transport.ReceiverStats{TS: r, Lost: lost}}
	}
	sender := func(kind transport.InputKind) func(*mpegts.Report, uint64) *Facts {
		return func(r *mpegts.Report, lost uint64) *Facts {
			f := &Facts{Setup: &resolve.Endpoint{Sender: &resolve.Sender{Input: new(media.Input)}}, Sender: &transport.SenderStats{TS: r}}
			f.Setup.Sender.Input.Engine.Kind, f.Sender.Input.Overruns = kind, lost
			return f
		}
	}
	broken := soundTS()
	broken.Checks = []mpegts.Check{{Name: mpegts.CheckContinuity, Errors: 1}}
	for _, c := range []struct {
		facts func(*mpegts.Report, uint64) *Facts
		lost  uint64
		says  string
	}{
		{receiver, 1, "lost on the network"},
		{receiver, 0, "the sender's input"},
		{sender(transport.InputUDP), 1, "lost at the input"},
		{sender(transport.InputUDP), 0, "no second source"},
		{sender(transport.InputFile), 0, "the file"},
	} {
		got := judgeTS(c.facts(soundTS(), 0), c.facts(broken, c.lost))
		if !slices.ContainsFunc(got, func(f finding) bool { return f.held && strings.Contains(f.message, c.says) }) {
			t.Errorf("want %q in %+v", c.says, got)
		}
	}
}
