package health

import (
	"fmt"
	"time"

	"github.com/nmosnode/nmosnode/node/status"
)

const (
	codeRetimeUnderrun status.ProblemCode = "retime_underrun"
	codeRetimeOverflow status.ProblemCode = "retime_overflow"
	codeRetimeUnfit    status.ProblemCode = "retime_unfit"
)

// retimeStart is how long packets may come before a whole frame is among them, at the lowest frame rate.
const retimeStart = 2 * time.Second

// retime judges what a retimed input has had to insert, drop or refuse. The correction of drift is no fault.
func retime(j *judgement) {
	if j.now.Sender == nil || !j.now.Active() {
		return
	}
	now, before := j.now.Sender.Input.Retime, j.before.Sender.Input.Retime
	if now == nil || before == nil {
		return
	}
	stands := func(code status.ProblemCode) bool { return find(j.findings, key{code: code}) != nil }
	unfit := "the input cannot be retimed as the " + j.now.Media.MediaType() + " that is described, so %s: " + j.remedy(encodingHint(j.now.Media))
	switch {
	case j.lasted(codeRetimeUnfit, j.now.Sender.Enabled && j.now.Sender.Input.Flowing && !now.Playing, retimeStart):
		j.put(finding{key: key{code: codeRetimeUnfit}, grade: stopped, message: fmt.Sprintf(unfit, "nothing is sent")})
	case now.Unfit > before.Unfit:
		j.hold(codeRetimeUnfit, unfit, "that is left out")
	}
	// The gap that lost or unfit packets leave is filled about one delay after they were found.
	explained := func(code status.ProblemCode) bool {
		old := find(j.previous, key{code: code})
		return stands(code) || old != nil && j.now.Time.Sub(old.last) < now.Latency+time.Second
	}
	if now.Inserted > before.Inserted && !explained(codeInputLoss) && !explained(codeRetimeUnfit) && !stands(codeNoInput) {
		j.hold(codeRetimeUnderrun, "the input does not come in time, so silence or the last frame is sent in its place; check that its source keeps up, or raise delay")
	}
	if now.Dropped > before.Dropped {
		j.hold(codeRetimeOverflow, "more of the input waits than can be sent in time, so some is dropped; "+
			"have its source play in real time (with FFmpeg, -re), and check that neither it nor this host stalls")
	}
}
