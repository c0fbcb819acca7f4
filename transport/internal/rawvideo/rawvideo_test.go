package rawvideo

import "testing"

func TestSplit(t *testing.T) {
	// Two bytes at pixel 258 of line 1 of a second field, and three at the start of its line 2.
	payload := []byte("\xff\xff" + "\x00\x02\x80\x01\x81\x02" + "\x00\x03\x80\x02\x00\x00" + "abcde")
	h, pixels, ok := Split(append(payload, 0, 0), true)
	if !ok || string(pixels) != "abcde" {
		t.Fatalf("%q, %v", pixels, ok)
	}
	for _, want := range [][4]int{{2, 1, 1, 258}, {3, 1, 2, 0}} {
		if got := [4]int{h.Length(), h.Field(), h.Line(), h.Offset()}; got != want {
			t.Errorf("got %v, want %v", got, want)
		}
		h = h.Rest()
	}
	if _, _, ok := Split(append(payload, 0), false); ok || len(h) > 0 {
		t.Errorf("padding before a frame's end is taken: %v; headers left: %x", ok, h)
	}
	for n := range len(payload) {
		if _, _, ok := Split(payload[:n], true); ok {
			t.Errorf("the first %d bytes are taken", n)
		}
	}
}
