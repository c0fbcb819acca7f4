package transport

import "testing"

func TestSumAddsEveryCounter(t *testing.T) {
	type counts struct{ A, B, C uint64 }
	if got, want := sum(counts{1, 2, 0}, counts{10, 0, 30}), (counts{11, 2, 30}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
