package pattern

import "testing"

func TestTallyNoticesEveryKindOfDamage(t *testing.T) {
	p := func(n uint64) []byte { return Append(nil, n) }
	flipped := p(1)
	flipped[Size-1] ^= 1
	for name, c := range map[string]struct {
		stream [][]byte
		want   Tally
	}{
		"whole":      {[][]byte{p(0), p(1), p(2)}, Tally{Next: 3, Good: 3}},
		"late start": {[][]byte{p(1), p(2)}, Tally{First: 1, Next: 3, Good: 2}},
		"early end":  {[][]byte{p(0), p(1)}, Tally{Next: 2, Good: 2}},
		"gap":        {[][]byte{p(0), p(2)}, Tally{Next: 3, Good: 2, Missing: 1}},
		"duplicate":  {[][]byte{p(0), p(1), p(1), p(2)}, Tally{Next: 3, Good: 3, Misplaced: 1}},
		"reordered":  {[][]byte{p(0), p(2), p(1)}, Tally{Next: 3, Good: 2, Missing: 1, Misplaced: 1}},
		"one bit":    {[][]byte{p(0), flipped, p(2)}, Tally{Next: 3, Good: 2, Missing: 1, Corrupt: 1}},
		"extra data": {[][]byte{p(0), p(1), {1}, p(2)}, Tally{Next: 3, Good: 3, Corrupt: 1}},
	} {
		var got Tally
		for _, payload := range c.stream {
			got.Add(payload)
		}
		if err := got.Equals(3); got != c.want || (err == nil) != (name == "whole") {
			t.Errorf("%s: got %+v, want %+v; error %v", name, got, c.want, err)
		}
	}
}
