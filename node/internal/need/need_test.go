package need

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestANeedThatHangsHoldsUpNoOtherNorTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k Keeper
		var met, missing atomic.Int32
		hung, absent := make(chan struct{}), errors.New("absent")
		defer close(hung)
		k.Seek(absent, func(context.Context) error { <-hung; return nil })
		k.Keep(func(context.Context) error { met.Add(1); return nil })
		k.Keep(func(context.Context) error {
			if missing.Add(1) > 8 {
				return ErrDone
			}
			return absent
		})
		expect := func(wantMet, wantMissing int32, reasons int) {
			t.Helper()
			if synctest.Wait(); met.Load() != wantMet || missing.Load() != wantMissing || len(k.Missing()) != reasons {
				t.Errorf("%d and %d calls, reasons %v; want %d, %d and %d", met.Load(), missing.Load(), k.Missing(), wantMet, wantMissing, reasons)
			}
		}
		time.Sleep(time.Second)
		expect(2, 6, 2)
		k.Wake()
		expect(3, 7, 2)
		time.Sleep(2 * time.Second)
		expect(5, 9, 1)
		k.Close()
		k.Keep(func(context.Context) error { met.Add(1); return nil })
		time.Sleep(time.Minute)
		expect(5, 9, 1)
	})
}
