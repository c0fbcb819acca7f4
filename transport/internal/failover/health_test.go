package failover

import (
	"strings"
	"testing"
	"time"
)

func TestHealth(t *testing.T) {
	// A letter is half a second of input: '.' silence, 'o' clean, '1' a single packet, 'e' one
	// fault in a thousand, 'E' one in ten. The answer has the alarm after each, 3 being Inactive.
	for name, c := range map[string][2]string{
		"starts with its first packets":  {"..oo", "3300"},
		"stops and resumes":              {"oo...oo", "0033300"},
		"a stray packet is no stream":    {"oo....1...", "0033333333"},
		"one bad second raises nothing":  {"ooEEoooooo", "0000000000"},
		"minor, then slow to clear":      {"ooeeeeoooooooooooo", "000000111111111100"},
		"major, falling through minor":   {"ooEEEEeeeeeeeeeeeeee", "00000022222222221111"},
		"an outage leaves no alarm over": {"ooEEEEEE..oo", "000000223300"},
	} {
		var s Sample
		var now time.Duration
		h := NewHealth(0, s)
		got := ""
		for _, letter := range c[0] {
			for i := range 5 {
				now += SamplePeriod
				switch {
				case strings.ContainsRune("oeE", letter):
					s.Packets += 1000
					s.Faults += map[rune]uint64{'e': 1, 'E': 100}[letter]
				case letter == '1' && i == 0:
					s.Packets++
				}
				h.Update(now, s)
			}
			if h.Up() != (h.Alarm() != 3) {
				t.Errorf("%s: up is %v with alarm %v", name, h.Up(), h.Alarm())
			}
			got += string('0' + rune(h.Alarm()))
		}
		if got != c[1] {
			t.Errorf("%s: got %s, want %s", name, got, c[1])
		}
	}
}

func TestHealthLearnsASlowStream(t *testing.T) {
	var s Sample
	h := NewHealth(0, s)
	for tick := range 300 {
		if tick%20 == 0 {
			s.Packets++
		}
		if h.Update(time.Duration(tick)*SamplePeriod, s); tick > 80 && !h.Up() {
			t.Fatalf("down at tick %d with a packet every 2 s", tick)
		}
	}
}
