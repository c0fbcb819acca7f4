// Package mpegts describes what the engine finds in an MPEG-2 transport stream. Both transport's Stats types and the
// node's status hold a Report, whose tags package node/status explains.
package mpegts

// Report is a snapshot of a transport stream. Its counters run for the endpoint's whole life, except those of the PIDs.
type Report struct {
	Packets      uint64      `json:"packets" help:"Transport stream packets that were checked."`
	PacketSize   int         `json:"packet_size" doc:"188 or 204."`
	BitRate      int64       `json:"bit_rate" help:"Bits a second in the transport stream, over about a second of its own clock, or 0." doc:"In bit/s, over about a second of the stream's own clock. 0 until it is known, and once the stream stops."`
	ConstantRate bool        `json:"constant_rate" doc:"Whether null packets keep the rate constant. Only then can the accuracy of PCRs be judged."`
	Checks       []Check     `json:"checks" prefix:"" doc:"Every check of TR 101 290's priorities 1 and 2, in its order."`
	Programmes   []Programme `json:"programmes" help:"Programmes in the PAT, up to 64." doc:"The first 64 programmes of the PAT."`
	PIDs         []PID       `json:"pids" prefix:"pid_" doc:"The lowest 128 PIDs that a table lists or that were heard in the last minute."`
}

// CheckName names an indicator of ETSI TR 101 290.
type CheckName string

// The indicators of clauses 5.2.1 and 5.2.2.
const (
	CheckSyncLoss         CheckName = "sync_loss"         // 1.1
	CheckSyncByte         CheckName = "sync_byte"         // 1.2
	CheckPAT              CheckName = "pat"               // 1.3
	CheckContinuity       CheckName = "continuity"        // 1.4
	CheckPMT              CheckName = "pmt"               // 1.5
	CheckPID              CheckName = "pid"               // 1.6
	CheckTransport        CheckName = "transport"         // 2.1
	CheckCRC              CheckName = "crc"               // 2.2
	CheckPCRRepetition    CheckName = "pcr_repetition"    // 2.3a
	CheckPCRDiscontinuity CheckName = "pcr_discontinuity" // 2.3b
	CheckPCRAccuracy      CheckName = "pcr_accuracy"      // 2.4
	CheckPTS              CheckName = "pts"               // 2.5
	CheckCAT              CheckName = "cat"               // 2.6
)

// Check is what one indicator has found.
type Check struct {
	Name    CheckName `json:"check" label:"check" enum:"sync_loss,sync_byte,pat,continuity,pmt,pid,transport,crc,pcr_repetition,pcr_discontinuity,pcr_accuracy,pts,cat"`
	Errors  uint64    `json:"errors" help:"Errors that a check of TR 101 290 has found. An absence counts once, however long it lasts."`
	PID     uint16    `json:"pid" doc:"The PID of the latest error. 0 for the checks of sync."`
	Ongoing bool      `json:"ongoing" doc:"Whether what the check found missing is still missing."`
}

// Programme is an entry of the PAT.
type Programme struct {
	Number uint16   `json:"number" doc:"Its program_number."`
	PMTPID uint16   `json:"pmt_pid" doc:"The PID of its PMT."`
	PCRPID uint16   `json:"pcr_pid" doc:"The PID of its clock. 8191 if it has none, or until its PMT arrives."`
	PIDs   []uint16 `json:"pids" doc:"Those of its elementary streams."`
}

// PID is one packet identifier of a stream.
type PID struct {
	PID              uint16 `json:"pid" label:"pid" doc:"In decimal."`
	Type             string `json:"type" label:"type" doc:"What it carries, such as PAT, H.264, AAC or null. A stream_type without a name is given as 0x80 is."`
	BitRate          int64  `json:"bit_rate" help:"Bits a second on one PID of the transport stream." doc:"In bit/s."`
	Scrambled        bool   `json:"scrambled"`
	ContinuityErrors uint64 `json:"continuity_errors" doc:"Since this stream began."`
}
