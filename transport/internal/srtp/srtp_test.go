package srtp

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	pion "github.com/pion/srtp/v3"

	"github.com/nmosnode/nmosnode/transport/internal/rtp"
)

const (
	testSSRC = 0x11223344
	maxAge   = 5 * time.Second
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func unhex(text string) []byte { return must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

func keyOf(suite string, fill byte) Key {
	size := must(suites[suite].KeyLen()) + must(suites[suite].SaltLen())
	return must(NewKey(suite, bytes.Repeat([]byte{fill}, size)))
}

var testKey = keyOf("AEAD_AES_128_GCM", 7)

func eachSuite(t *testing.T, test func(*testing.T, Key)) {
	for suite := range suites {
		t.Run(suite, func(t *testing.T) { test(t, keyOf(suite, 7)) })
	}
}

func packet(i int) rtp.Packet {
	p := make(rtp.Packet, rtp.HeaderSize, 64)
	p.SetHeader(96, false, uint16(i), uint32(i), testSSRC)
	return binary.BigEndian.AppendUint64(append(p, "programme"...), uint64(i))
}

func sealMedia(s *Sealer, p rtp.Packet) ([]byte, error) {
	room := make([]byte, len(p)+s.MediaOverhead())
	n, err := s.Media(room, p)
	return room[:n], err
}

func sealParity(s *Sealer, p rtp.Packet) []byte {
	room := make([]byte, len(p)+s.ParityOverhead())
	return room[:must(s.Parity(room, p))]
}

// sealed returns packets 0 to n-1 of one run.
func sealed(s *Sealer, n int) (all [][]byte) {
	for i := range n {
		all = append(all, must(sealMedia(s, packet(i))))
	}
	return all
}

// bare is packet i from a sender that gives no hint.
func bare(key Key, i int) []byte {
	context := must(pion.CreateContext(key.key, key.salt, key.profile))
	context.SetROC(testSSRC, uint32(i>>16))
	return must(context.EncryptRTP(nil, packet(i), nil))
}

func newOpener(key Key) *Opener {
	o := NewOpener(key)
	o.Configure(maxAge, false)
	return o
}

func wantMedia(t *testing.T, o *Opener, at time.Duration, leg int, datagram []byte, i int) {
	t.Helper()
	if got, err := o.Media(at, leg, datagram); err != nil || !bytes.Equal(got, packet(i)) {
		t.Fatalf("packet %d on leg %d: %x, %v", i, leg, got, err)
	}
}

func wantError(t *testing.T, what string, want error) func([]byte, error) {
	return func(got []byte, err error) {
		t.Helper()
		if !errors.Is(err, want) || got != nil {
			t.Fatalf("%s: got %x, %v; want %v", what, got, err, want)
		}
	}
}

func TestKeysAreChecked(t *testing.T) {
	for _, c := range []struct {
		suite string
		size  int
		want  string
	}{
		{"", 16, "AES_CM_128_HMAC_SHA1_80 takes 30 bytes of key and salt, not 16"},
		{"AEAD_AES_256_GCM", 30, "takes 44 bytes"},
		{"AES_CM_128_HMAC_SHA1_32", 30, "must be one of AEAD_AES_128_GCM"},
	} {
		if _, err := NewKey(c.suite, make([]byte, c.size)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q with %d bytes: %v", c.suite, c.size, err)
		}
	}
}

func TestHintIsAnExtensionElementAndLeavesNoTrace(t *testing.T) {
	const header = "60 0001 00000002 11223344"
	for name, c := range map[string]struct{ plain, hinted string }{
		"none":     {"80" + header + "aabb", "90" + header + "bede0002 e6524f43 00000102 aabb"},
		"CSRC":     {"81" + header + "cccccccc aabb", "91" + header + "cccccccc bede0002 e6524f43 00000102 aabb"},
		"padding":  {"a0" + header + "aa0002", "b0" + header + "bede0002 e6524f43 00000102 aa0002"},
		"one byte": {"90" + header + "bede0001 10ff0000 aabb", "90" + header + "bede0003 e6524f43 00000102 10ff0000 aabb"},
		"two byte": {"90" + header + "10030001 0101ff00 aabb", "90" + header + "10030003 0e065243 00000102 0101ff00 aabb"},
		"other":    {"90" + header + "abcd0001 01020304 aabb", "90" + header + "abcd0001 01020304 aabb"},
		"empty":    {"90" + header + "bede0000 aabb", "90" + header + "bede0000 aabb"},
	} {
		got := appendHinted(nil, unhex(c.plain), 0x102)
		if !bytes.Equal(got, unhex(c.hinted)) {
			t.Errorf("%s: %x", name, got)
		}
		if roc, ok := readHint(got); ok != (c.plain != c.hinted) || ok && roc != 0x102 {
			t.Errorf("%s: read %#x, %t", name, roc, ok)
		}
		eachSuite(t, func(t *testing.T, key Key) {
			opened, err := newOpener(key).Media(0, 0, must(sealMedia(NewSealer(key), unhex(c.plain))))
			if !bytes.Equal(opened, unhex(c.plain)) {
				t.Errorf("%s came back as %x, %v", name, opened, err)
			}
		})
	}
}

func TestAPlainReceiverFollowsTheStreamAcrossAWrap(t *testing.T) {
	eachSuite(t, func(t *testing.T, key Key) {
		s, plain := NewSealer(key), must(pion.CreateContext(key.key, key.salt, key.profile, pion.SRTPReplayProtection(64)))
		for i := 65000; i < 66000; i++ {
			datagram := must(sealMedia(s, packet(i)))
			got, err := plain.DecryptRTP(nil, datagram, nil)
			if err != nil || !bytes.Equal(rtp.Packet(got).Payload(), packet(i).Payload()) || bytes.Contains(datagram, []byte("programme")) {
				t.Fatalf("packet %d: %x, %v", i, got, err)
			}
		}
	})
}

func TestEveryChangedOrMissingByteIsRefused(t *testing.T) {
	eachSuite(t, func(t *testing.T, key Key) {
		s, o := NewSealer(key), newOpener(key)
		stream := sealed(s, 2)
		wantMedia(t, o, 0, 0, stream[0], 0)
		for kind, c := range map[string]struct {
			datagram []byte
			open     func([]byte) ([]byte, error)
		}{
			"media":  {stream[1], func(d []byte) ([]byte, error) { return o.Media(0, 0, d) }},
			"parity": {sealParity(s, packet(9)), func(d []byte) ([]byte, error) { return o.Parity(0, testSSRC, d) }},
			"RTCP":   {must(NewRTCPSealer(key).Seal(status)), NewRTCPOpener(key).Open},
		} {
			for bit := range 8 * len(c.datagram) {
				changed := bytes.Clone(c.datagram)
				changed[bit/8] ^= 1 << (bit % 8)
				wantError(t, kind+" with a bit changed", ErrUnauthentic)(c.open(changed))
				wantError(t, kind+" cut short", ErrUnauthentic)(c.open(c.datagram[:bit/8]))
			}
			if _, err := c.open(c.datagram); err != nil {
				t.Errorf("the genuine %s, after all those: %v", kind, err)
			}
		}
		wantError(t, "plain RTP", ErrUnauthentic)(o.Media(0, 0, packet(2)))
		wantError(t, "plain RTCP", ErrUnauthentic)(NewRTCPOpener(key).Open(append(bytes.Clone(status), make([]byte, 20)...)))
	})
	wantError(t, "another key", ErrUnauthentic)(newOpener(keyOf("AEAD_AES_128_GCM", 8)).Media(0, 0, sealed(NewSealer(testKey), 1)[0]))
}

// Whatever an input does with its sequence, no two packets share an index, and so a keystream.
func TestNoIndexIsSealedTwice(t *testing.T) {
	random, s, used, seq := rand.New(rand.NewPCG(1, 2)), NewSealer(testKey), map[int64]bool{}, 3
	claim := func(datagram []byte) {
		roc, _ := readHint(datagram)
		index := int64(roc)<<16 | int64(rtp.Packet(datagram).Sequence())
		if used[index] {
			t.Fatalf("index %#x was sealed twice", index)
		}
		used[index] = true
	}
	refused := 0
	for range 100_000 {
		switch random.IntN(50) {
		case 0:
			seq += random.IntN(1 << 16)
		case 1:
			seq += 1<<16 - random.IntN(200)
		case 2:
			s.Resume()
		case 3:
			claim(sealParity(s, packet(seq)))
		default:
			seq += random.IntN(4)
		}
		if datagram, err := sealMedia(s, packet(seq)); err == nil {
			claim(datagram)
		} else {
			refused++
		}
	}
	if refused == 0 || refused > 40_000 {
		t.Errorf("%d refused", refused)
	}
}

func TestLatePacketsAreSealedAndRepeatsAreNot(t *testing.T) {
	s, o := NewSealer(testKey), newOpener(testKey)
	for _, i := range []int{65534, 65537, 65535, 65536} {
		wantMedia(t, o, 0, 0, must(sealMedia(s, packet(i))), i)
	}
	if _, err := sealMedia(s, packet(65535)); !errors.Is(err, ErrReplay) {
		t.Errorf("a repeat: %v", err)
	}
	s.Resume() // as after a pause of exactly one wrap
	wantMedia(t, o, 0, 0, must(sealMedia(s, packet(65535))), 65535)
}

func TestEachLegMayBringAPacketOnceInAnyOrder(t *testing.T) {
	stream, random := sealed(NewSealer(testKey), 5000), rand.New(rand.NewPCG(3, 4))
	for _, onePath := range []bool{false, true} {
		o, second := NewOpener(testKey), 1
		if o.Configure(maxAge, onePath); onePath {
			second = 0
		}
		for _, leg := range []int{0, second} {
			for _, i := range random.Perm(len(stream)) {
				wantMedia(t, o, 0, leg, stream[i], i)
			}
		}
		for _, datagram := range stream {
			wantError(t, "a third copy", ErrReplay)(o.Media(0, random.IntN(1+second), datagram))
		}
	}
}

func TestALegMayTrailByMoreThanTheSequenceSpace(t *testing.T) {
	const lag, count, interval = 90_000, 200_000, 5 * time.Microsecond
	stream := sealed(NewSealer(testKey), count)
	for _, second := range []int{1, 0} {
		o := NewOpener(testKey)
		o.Configure(maxAge, second == 0)
		for i := range count {
			wantMedia(t, o, time.Duration(i)*interval, 0, stream[i], i)
			if i >= lag {
				wantMedia(t, o, time.Duration(i)*interval, second, stream[i-lag], i-lag)
			}
		}
	}
}

func TestASilentLegTakesNoRecording(t *testing.T) {
	stream, o := sealed(NewSealer(testKey), 30), newOpener(testKey)
	for i := range 20 {
		wantMedia(t, o, time.Duration(i)*time.Second, 0, stream[i], i)
	}
	wantError(t, "an old packet on the other leg", ErrReplay)(o.Media(19*time.Second, 1, stream[3]))
	wantMedia(t, o, 19*time.Second, 1, stream[15], 15)
	wantError(t, "the last packet, after the stream has stopped", ErrReplay)(o.Media(time.Minute, 1, stream[19]))
	wantMedia(t, o, time.Minute, 1, stream[29], 29)
}

func TestAnEarlierRunIsRememberedBesideTheNew(t *testing.T) {
	old, o := sealed(NewSealer(testKey), 1)[0], newOpener(testKey)
	wantMedia(t, o, 0, 0, old, 0)
	for run := range uint32(3 * maxStreams) {
		p := packet(0)
		p.SetSSRC(run)
		must(o.Media(0, 0, must(sealMedia(NewSealer(testKey), p))))
		if run == maxStreams-2 {
			wantError(t, "the first run", ErrReplay)(o.Media(0, 0, old))
		}
	}
	if len(o.streams) != maxStreams {
		t.Errorf("%d streams are remembered", len(o.streams))
	}
}

func TestJoiningAfterYearsTakesTheFirstPacket(t *testing.T) {
	const i = 300_000_000<<16 | 77
	s := NewSealer(testKey)
	s.media.use(i - 1)
	datagram := must(sealMedia(s, packet(77)))
	if roc, _ := readHint(datagram); roc != 300_000_000 {
		t.Fatalf("rollover counter %d", roc)
	}
	wantMedia(t, newOpener(testKey), 0, 1, datagram, 77)
}

func TestASenderWithoutHintsIsFoundAndFollowed(t *testing.T) {
	o, now := newOpener(testKey), time.Duration(0)
	// lock sends a packet each millisecond, and returns the first that is taken.
	lock := func(i int, within time.Duration) int {
		for began := now; now-began < within; i, now = i+1, now+time.Millisecond {
			if _, err := o.Media(now, 0, bare(testKey, i)); err == nil {
				return i
			}
		}
		t.Fatalf("not found within %v", within)
		return 0
	}
	i := lock(1000<<16|63000, 1500*time.Millisecond)
	for end := i + 4000; i < end; i++ { // across a wrap
		wantMedia(t, o, now, 1, bare(testKey, i), i)
		wantMedia(t, o, now, 0, bare(testKey, i+1), i+1)
	}
	wantError(t, "a repeat", ErrReplay)(o.Media(now, 0, bare(testKey, i)))
	now += time.Minute
	lock(i+20<<16, time.Millisecond) // after an outage of twenty wraps
}

func TestForgeriesCostBoundedWorkAndMemory(t *testing.T) {
	o, guesses := newOpener(testKey), 0
	for i := range 10_000 {
		p := append(packet(i), make([]byte, 16)...)
		p.SetSSRC(uint32(i))
		wantError(t, "a forgery", ErrUnauthentic)(o.Media(0, 0, p))
	}
	if len(o.streams) != 0 || o.cipher.sources > maxSources {
		t.Errorf("%d streams, %d sources", len(o.streams), o.cipher.sources)
	}
	wantMedia(t, o, 0, 0, bare(testKey, 5), 5)
	var s search
	for now := time.Duration(0); now < time.Second; now += time.Microsecond {
		for s.allow(now, testSSRC) {
			guesses++
		}
	}
	if guesses < 2000 || guesses > 2000+guessBurst {
		t.Errorf("%d guesses in a second", guesses)
	}
}

func TestParityIsSecretAndTiedToItsPlace(t *testing.T) {
	s, o := NewSealer(testKey), newOpener(testKey)
	stream := sealed(s, 10)
	parity := packet(500)
	parity[0] = 0xbf // ST 2022-1 recovery bits, which are no lengths
	datagram, withheld := sealParity(s, parity), sealParity(s, parity)
	if bytes.Contains(datagram, []byte("programme")) {
		t.Error("the parity is in the clear")
	}
	wantError(t, "before any media", ErrOtherMedia)(o.Parity(0, testSSRC, datagram))
	wantMedia(t, o, 0, 0, stream[9], 9)
	wantError(t, "while another stream is on air", ErrOtherMedia)(o.Parity(0, testSSRC+1, datagram))
	wantError(t, "parity as media", ErrUnauthentic)(o.Media(0, 0, datagram))
	wantError(t, "media as parity", ErrUnauthentic)(o.Parity(0, testSSRC, stream[1]))
	for leg := range 2 {
		if got, err := o.Parity(leg, testSSRC, datagram); !bytes.Equal(got, parity) {
			t.Fatalf("leg %d: %x, %v", leg, got, err)
		}
		wantError(t, "again", ErrReplay)(o.Parity(leg, testSSRC, datagram))
	}
	for _, i := range []int{30_000, 60_000, 65536 + 9} {
		wantMedia(t, o, 0, 0, must(sealMedia(s, packet(i))), i)
	}
	wantError(t, "when its sequence numbers come round again", ErrOtherMedia)(o.Parity(0, testSSRC, withheld))
}

// status is a PrtA alone.
var status = unhex("80cc0003 11223344 50727441 50000000")

func TestOnlyTheNewestRTCPCounts(t *testing.T) {
	eachSuite(t, func(t *testing.T, key Key) {
		s, o := NewRTCPSealer(key), NewRTCPOpener(key)
		first, second := bytes.Clone(must(s.Seal(status))), bytes.Clone(must(s.Seal(status)))
		if bytes.Equal(first[8:16], second[8:16]) || bytes.Contains(first, []byte("PrtA")) {
			t.Fatalf("keystream: %x and %x", first, second)
		}
		if got, err := o.Open(second); !bytes.Equal(got, status) {
			t.Fatalf("%x, %v", got, err)
		}
		if !bytes.Equal(o.AsReceived(status), second) || o.AsReceived(status[:12]) != nil {
			t.Error("a report would not be passed on as it came")
		}
		wantError(t, "a repeat", ErrReplay)(o.Open(second))
		wantError(t, "one that was held back", ErrReplay)(o.Open(first))
		must(o.Open(must(s.Seal(status))))
	})
}

func TestRTCPOfOneLegIsRefusedOnTheOther(t *testing.T) {
	s, legs := NewRTCPSealer(testKey), [2]*RTCPOpener{NewRTCPOpener(testKey), NewRTCPOpener(testKey)}
	var sent [2][][]byte
	for i := range 200 {
		sent[i%2] = append(sent[i%2], bytes.Clone(must(s.Seal(status))))
	}
	// Leg 2 is twenty packets late, and each of leg 1's is tried on it first.
	for i, p := range sent[0] {
		must(legs[0].OpenBeside(legs[1], p))
		wantError(t, "a copy", ErrReplay)(legs[1].OpenBeside(legs[0], p))
		if i >= 20 {
			must(legs[1].OpenBeside(legs[0], sent[1][i-20]))
		}
	}
	for _, p := range sent[0] {
		wantError(t, "a copy, however old", ErrReplay)(NewRTCPOpener(testKey).OpenBeside(legs[0], p))
	}
}

func TestRTCPStopsBeforeItsIndexWraps(t *testing.T) {
	s := NewRTCPSealer(testKey)
	s.index = 1<<31 - 2
	must(s.Seal(status))
	if datagram, err := s.Seal(status); err == nil || datagram != nil {
		t.Errorf("sealed %x", datagram)
	}
}

func TestASenderIsRememberedAmongAnyAudience(t *testing.T) {
	s, o, report := NewRTCPSealer(testKey), NewRTCPOpener(testKey), bytes.Clone(status)
	old := bytes.Clone(must(s.Seal(status)))
	for i := range uint32(5 * generationSize / 2) {
		if binary.BigEndian.PutUint32(report[4:], i); i%100_000 == 0 {
			copy(report, status)
		}
		must(o.Open(must(s.Seal(report))))
	}
	wantError(t, "the sender's old status", ErrReplay)(o.Open(old))
	if held := len(o.latest) + len(o.older); held > 2*generationSize {
		t.Errorf("%d SSRCs are held", held)
	}
}

// sealAndOpen returns a function that takes the next 1,316 bytes through both ends.
func sealAndOpen(key Key) func() {
	s, o, p := NewSealer(key), newOpener(key), append(packet(0)[:rtp.HeaderSize], make([]byte, 1316)...)
	room := make([]byte, len(p)+s.MediaOverhead())
	return func() {
		p.SetSequence(p.Sequence() + 1)
		must(o.Media(0, 0, room[:must(s.Media(room, p))]))
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	// The counter-mode suites take a buffer from a sync.Pool, which the race detector empties at random.
	if n := testing.AllocsPerRun(1000, sealAndOpen(testKey)); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	for suite := range suites {
		b.Run(suite, func(b *testing.B) {
			next := sealAndOpen(keyOf(suite, 7))
			for b.ReportAllocs(); b.Loop(); {
				next()
			}
		})
	}
}

func FuzzSealAndOpen(f *testing.F) {
	f.Add([]byte(packet(1)))
	f.Add(unhex("9160 0001 00000002 11223344 cccccccc bede0002 e6524f43 00000102 aabb"))
	f.Add(unhex("b060 0001 00000002 11223344 10030001 0101ff00 aa01"))
	f.Add(status)
	key := keyOf(DefaultSuite, 7)
	f.Fuzz(func(t *testing.T, data []byte) {
		o := newOpener(key)
		wantError(t, "media", ErrUnauthentic)(o.Media(0, 0, data))
		wantError(t, "parity", ErrUnauthentic)(o.Parity(0, testSSRC, data))
		wantError(t, "RTCP", ErrUnauthentic)(NewRTCPOpener(key).Open(data))
		if !rtp.Packet(data).Valid() {
			return
		}
		if datagram, err := sealMedia(NewSealer(key), data); err == nil {
			if got, err := o.Media(0, 0, datagram); err == nil && !bytes.Equal(got, data) {
				t.Fatalf("came back as %x", got)
			}
		}
	})
}
