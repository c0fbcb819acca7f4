package health

import (
	"slices"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
	"github.com/nmosnode/nmosnode/transport"
	"github.com/nmosnode/nmosnode/transport/mpegts"
)

const (
	codeTSSync           status.ProblemCode = "ts_sync"
	codeTSContinuity     status.ProblemCode = "ts_continuity"
	codeTSTransportError status.ProblemCode = "ts_transport_error"
	codeTSEmpty          status.ProblemCode = "ts_empty"
	codeTSNoProgramme    status.ProblemCode = "ts_no_programme"
	codeTSTables         status.ProblemCode = "ts_tables"
	codeTSCRC            status.ProblemCode = "ts_crc"
	codeTSPID            status.ProblemCode = "ts_pid"
	codeTSPCR            status.ProblemCode = "ts_pcr"
	codeTSPCRTiming      status.ProblemCode = "ts_pcr_timing"
	codeTSPTS            status.ProblemCode = "ts_pts"
	codeTSCAT            status.ProblemCode = "ts_cat"
)

const (
	// tablesWait is how long a stream whose rate is known may still lack its tables. A slow one has them only with each frame.
	tablesWait = 2 * time.Second
	nullPID    = 0x1FFF
)

// tsSample is a transport stream at two samples.
type tsSample struct{ now, before *mpegts.Report }

func tsCheck(r *mpegts.Report, name mpegts.CheckName) mpegts.Check {
	if at := slices.IndexFunc(r.Checks, func(c mpegts.Check) bool { return c.Name == name }); at >= 0 {
		return r.Checks[at]
	}
	return mpegts.Check{}
}

// failed returns a check, and whether it has found an error since the sample before or still misses something.
func (s tsSample) failed(name mpegts.CheckName) (mpegts.Check, bool) {
	c := tsCheck(s.now, name)
	return c, c.Ongoing || c.Errors > tsCheck(s.before, name).Errors
}

// tsFacts returns the report on a stream, unless it is no transport stream, and the packets that the node knows it lacks.
func tsFacts(f *Facts) (report *mpegts.Report, lost uint64) {
	switch s, r := f.Sender, f.Receiver; {
	case s != nil && !s.Stream.Unfit && s.Input.SRT != nil:
		return s.TS, s.Input.SRT.Dropped
	case s != nil && !s.Stream.Unfit:
		return s.TS, s.Input.Lost + s.Input.Overruns
	case r != nil && !r.Stream.Unfit:
		return r.TS, r.Lost
	}
	return nil, 0
}

// transportStream judges what the checks of ETSI TR 101 290 have found.
func transportStream(j *judgement) {
	now, lost := tsFacts(j.now)
	before, lostBefore := tsFacts(j.before)
	if !j.now.Active() || now == nil || before == nil {
		return
	}
	const noSync = "packets of the transport stream do not start with the sync byte 0x47: " +
		"the source must put whole packets of 188 or 204 bytes in each RTP packet, and nothing on the way may alter them"
	if tsCheck(now, mpegts.CheckSyncLoss).Ongoing {
		j.raise(codeTSSync, noSync)
		return // Nothing else is known.
	}
	s := tsSample{now, before}
	if _, failed := s.failed(mpegts.CheckSyncByte); failed || tsCheck(before, mpegts.CheckSyncLoss).Ongoing {
		j.hold(codeTSSync, noSync)
	}
	if _, failed := s.failed(mpegts.CheckContinuity); failed {
		j.hold(codeTSContinuity, "packets are missing from the transport stream, or out of order: %s", whereLost(j.now, lost > lostBefore))
	}
	if _, failed := s.failed(mpegts.CheckTransport); failed {
		j.hold(codeTSTransportError, "a device upstream has marked packets of the transport stream as damaged: check the signal at its demodulator or gateway")
	}
	tsTables(j, s)
	tsTiming(j, s)
}

// whereLost names the likely cause of continuity errors. seen says that the node has itself counted a loss with them.
func whereLost(f *Facts, seen bool) string {
	switch {
	case f.Receiver != nil && seen:
		return "they were lost on the network; mend the legs, or turn on FEC"
	case f.Receiver != nil:
		return "no RTP packet was lost with them, so look at the sender's input"
	case seen:
		return "they were lost at the input; check the path from the source, and this host's load"
	case f.Setup.Sender.Input.Engine.Kind == transport.InputFile:
		return "the file or the pipe holds them so; remultiplex it, as with ffmpeg -c copy"
	}
	return "they arrive so; check the source and the path from it, and that no second source sends to the input"
}

func tsTables(j *judgement, s tsSample) {
	playable := func(r *mpegts.Report) bool {
		return slices.ContainsFunc(r.Programmes, func(p mpegts.Programme) bool { return len(p.PIDs) > 0 })
	}
	pat, patFailed := s.failed(mpegts.CheckPAT)
	pmt, pmtFailed := s.failed(mpegts.CheckPMT)
	// The rates lapse with the stream, and these problems with them.
	flowing := s.now.BitRate > 0
	empty := flowing && !slices.ContainsFunc(s.now.PIDs, func(p mpegts.PID) bool { return p.PID != nullPID && p.BitRate > 0 }) &&
		slices.ContainsFunc(s.now.PIDs, func(p mpegts.PID) bool { return p.PID == nullPID })
	lacking := j.lasted(codeTSNoProgramme, flowing && !playable(s.now), tablesWait)
	switch {
	case empty && pat.Ongoing:
		j.raise(codeTSEmpty, "the transport stream holds nothing but null packets: check that its encoder or multiplexer has an input")
	case lacking && pat.Ongoing:
		j.raise(codeTSNoProgramme, "the transport stream has no PAT, so no decoder can find a programme: let PID 0 through, or turn on the multiplexer's tables")
	case lacking && pmt.Ongoing:
		j.raise(codeTSNoProgramme, "the transport stream has no PMT on PID %d, so no decoder can play it: let that PID through, or correct the PAT", pmt.PID)
	case lacking:
		j.raise(codeTSNoProgramme, "the tables of the transport stream list nothing to play: add a programme at the multiplexer")
	case !playable(s.before):
		// The stream has only just begun.
	case patFailed:
		j.hold(codeTSTables, "the PAT is missing for over 0.5 s, scrambled or mixed with another table, so decoders are slow to start or cannot: "+
			"have the multiplexer send it every 100 ms")
	case pmtFailed:
		j.hold(codeTSTables, "the PMT on PID %d is missing for over 0.5 s or scrambled, so decoders are slow to start or cannot: "+
			"have the multiplexer send it every 100 ms, or take its programme out of the PAT", pmt.PID)
	}
	if c, failed := s.failed(mpegts.CheckCRC); failed {
		j.hold(codeTSCRC, "a table on PID %d fails its CRC: check the multiplexer, and whatever alters the stream after it", c.PID)
	}
	if c, failed := s.failed(mpegts.CheckPID); failed {
		j.hold(codeTSPID, "the video or audio on PID %d has been absent for over 5 s: check that input of the encoder, or take the PID out of the PMT", c.PID)
	}
	if _, failed := s.failed(mpegts.CheckCAT); failed {
		j.hold(codeTSCAT, "the transport stream lacks a valid CAT on PID 1, which scrambled packets call for: "+
			"descramble it, or let PID 1 through; with fixed keys, as in BISS, none is needed")
	}
}

func tsTiming(j *judgement, s tsSample) {
	repetition, late := s.failed(mpegts.CheckPCRRepetition)
	if repetition.Ongoing {
		j.hold(codeTSPCR, "PID %d has had no PCR for over 5 s, so decoders have no clock: let that PID through, or correct PCR_PID in the PMT", repetition.PID)
	} else if c, failed := s.failed(mpegts.CheckPCRDiscontinuity); failed {
		j.hold(codeTSPCR, "the PCR on PID %d has jumped with no discontinuity_indicator: its source was switched, looped or restarted, or two sources are mixed; "+
			"have it flag the jump", c.PID)
	}
	// At a variable rate, FFmpeg and GStreamer send a PCR only with a frame, however rare frames are. That is counted, and no more.
	if c, failed := s.failed(mpegts.CheckPCRAccuracy); failed {
		j.hold(codeTSPCRTiming, "the PCRs on PID %d are out by over 500 ns, which may upset a hardware decoder: have the last multiplexer restamp them", c.PID)
	} else if late && !repetition.Ongoing && s.now.ConstantRate {
		j.hold(codeTSPCRTiming, "the PCRs on PID %d are over 100 ms apart, which may upset a hardware decoder: have the multiplexer send one every 40 ms", repetition.PID)
	}
	if c, failed := s.failed(mpegts.CheckPTS); failed {
		j.hold(codeTSPTS, "PID %d has gone over 0.7 s without a PTS, so lip sync may drift: have the encoder stamp every frame", c.PID)
	}
}
