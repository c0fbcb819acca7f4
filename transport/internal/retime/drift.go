package retime

import "time"

const (
	// windowDelays is the length of a window, in delays.
	windowDelays = 50
	// settleWindows is how many it may take a source to make up for a fault. FFmpeg 6.1 catches up at 5 %.
	settleWindows = 4
	// gain is the correction for an error of one band, which then takes five windows to make up.
	gain = 1000e-6
	// maxCorrection is far beyond any crystal, and covers 30 frames a second taken for 29.97.
	maxCorrection = 2000e-6
)

// drift tells a source's clock from its bursts, by the leads of its packets: how long before their time they come.
//
// A burst or a stall moves the shortest lead of a window or the longest. Only a clock moves both the same way.
// So there is no correction until both have left a band, and it then grows with the lesser excess.
type drift struct {
	delay time.Duration
	// correction is the share by which the timeline is to be played faster.
	correction float64
	// usual is the longest lead of a source on time, and last that of the last window. Both are zero in the first.
	usual, last time.Duration
	// settling counts the windows in which a source may yet bring what it owes from a fault.
	settling int
	// These are of the present window. ends is zero before its first packet.
	shortest, longest, ends time.Duration
}

func (d *drift) band() time.Duration { return d.delay / 4 }

// peak returns the longest recent lead.
func (d *drift) peak() time.Duration { return max(d.last, d.longest, d.delay) }

func (d *drift) forget() { *d = drift{delay: d.delay} }

// upset forgets, after a fault that the source may make up for.
func (d *drift) upset() { *d = drift{delay: d.delay, settling: settleWindows} }

// backlog returns the lead that a source has gained since a fault, and has not needed for a whole window.
func (d *drift) backlog(now time.Duration) time.Duration {
	if gained := d.shortest - d.delay; d.settling > 0 && d.ends != 0 && now >= d.ends && gained > d.band() {
		return gained
	}
	return 0
}

func (d *drift) observe(now, lead time.Duration) {
	if d.ends != 0 && now >= d.ends {
		d.endWindow()
	}
	if d.ends == 0 {
		d.shortest, d.longest, d.ends = lead, lead, now+windowDelays*d.delay
	}
	d.shortest, d.longest = min(d.shortest, lead), max(d.longest, lead)
}

func (d *drift) endWindow() {
	if d.usual == 0 || d.settling > 0 {
		d.usual = d.longest
	} else if d.shortest <= d.delay {
		// Bursts that grow must not hide a slow clock later, nor a single long one suggest it.
		d.usual = max(d.usual, d.longest-d.band()/2)
	}
	low, high := d.shortest-d.delay, d.longest-d.usual
	excess := max(min(low, high)-d.band(), 0) + min(max(low, high)+d.band(), 0)
	// Half the way at a time, so that the chance of one window does not bunch the corrections.
	d.correction += (min(max(gain*float64(excess)/float64(d.band()), -maxCorrection), maxCorrection) - d.correction) / 2
	d.last, d.ends, d.settling = d.longest, 0, max(d.settling-1, 0)
}
