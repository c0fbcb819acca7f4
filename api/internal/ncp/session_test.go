package ncp

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/nmosnode/nmosnode/node"
)

// inVirtualTime runs a test on a node without endpoints, from which no event enters the bubble.
func inVirtualTime(t *testing.T, test func(t *testing.T, d *Device)) {
	n := newNode(t, node.Config{Receivers: []node.ReceiverConfig{}, Senders: []node.SenderConfig{}})
	synctest.Test(t, func(t *testing.T) { test(t, newDevice(t, n)) })
}

func TestBadMessagesLeaveTheSessionOpen(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		c := connect(t, d)
		rename := commandText(1, "1m2", id("1p6")+`,"value":"changed"`)
		for message, want := range map[string]string{
			"{": "not JSON", "[]": "messageType", "null": "messageType", `{"messageType":2}`: "messageType", `{"messageType":"0"}`: "messageType",
			`{"messageType":0}`: "commands", `{"messageType":3}`: "subscriptions", `{"messageType":3,"subscriptions":["1"]}`: "subscriptions",
			commands(rename + `,{}`): "handle", commands(rename + `,{"handle":65536}`): "handle", commands(`{"handle":"1"}`): "handle",
		} {
			if got := c.ask(message); !strings.HasPrefix(got, `{"messageType":5,"status":400,"errorMessage":"`) || !strings.Contains(got, want) {
				t.Errorf("%s: %s", message, got)
			}
		}
		for _, got := range c.outcomes(`{"handle":1},{"handle":2,"oid":"1"},{"handle":3,"oid":1,"methodId":{"level":1,"index":1},"arguments":[]}`) {
			if got.Status != 400 {
				t.Errorf("%+v", got)
			}
		}
		time.Sleep(24 * time.Hour)
		want := `{"messageType":1,"responses":[{"handle":7,"result":{"status":200,"value":"nmosnode"}}]}`
		if got := c.ask(commands(commandText(1, "1m1", id("1p6")))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		go func() { _ = c.ws.Write(t.Context(), websocket.MessageText, make([]byte, maxMessageBytes+2)) }()
		if _, _, err := c.ws.Read(t.Context()); websocket.CloseStatus(err) != websocket.StatusMessageTooBig {
			t.Errorf("after too long a message: %v", err)
		}
	})
}

func TestASubscriptionReplacesTheLast(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		c, other := connect(t, d), connect(t, d)
		c.subscribe("3")
		if got := c.subscribe("2,2,99,-1,4294967297"); got != `{"messageType":4,"subscriptions":[2]}` {
			t.Error(got)
		}
		for _, oid := range []int{2, 2, 3} {
			other.set(oid, "1p6", `"new"`)
		}
		c.receive()
		c.wantNews(`2 1p6 0 null "new"`)
		other.wantNews()
	})
}

func TestALongResponseIsOneMessage(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		got := connect(t, d).outcomes(strings.Repeat(commandText(3, "1m1", id("3p2"))+",", 9) + commandText(9, "1m1", ""))
		if len(got) != 10 || len(got[8].Value)*9 < 3*frameBytes || got[9].Status != 404 {
			t.Errorf("%d responses, of %d bytes", len(got), len(got[0].Value))
		}
	})
}

func (c *controller) wantDropped(reason string) {
	c.t.Helper()
	synctest.Wait()
	got := ""
	if len(c.dropped) > 0 {
		got = <-c.dropped
	}
	if got != reason {
		c.t.Errorf("dropped for %q, want %q", got, reason)
	}
}

func TestAClientThatDoesNotReadIsDroppedAndDelaysNoOne(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		flooded, stalled, asking, reader := connect(t, d), connect(t, d), connect(t, d), connect(t, d)
		flooded.subscribe("1")
		stalled.subscribe("2")
		reader.subscribe("1,2")
		asking.send(commands(strings.Repeat(commandText(3, "1m1", id("3p2"))+",", 1000) + commandText(1, "1m1", "")))
		start, changes := time.Now(), backlog+backlogEachObject*len(d.objects)+1
		reader.set(2, "1p6", `"once"`) // This changes the root's members too.
		reader.set(1, "1p6", `"first"`)
		flooded.wantDropped("")
		for i := range changes {
			reader.set(1, "1p6", fmt.Sprintf(`"%d"`, i))
		}
		if heard := len(reader.news()); heard != changes+3 || time.Since(start) != 0 {
			t.Errorf("the reader heard %d of %d changes, in %v", heard, changes+3, time.Since(start))
		}
		flooded.wantDropped(notReading)
		stalled.wantDropped("")
		time.Sleep(writeTime)
		stalled.wantDropped(notReading)
		asking.wantDropped(notReading)
		reader.wantDropped("")
	})
}

func TestSilentSessionsMakeRoomBeforeSubscribers(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		var all []*controller
		for i := range maxSessions + 1 {
			all = append(all, connect(t, d))
			if time.Sleep(time.Second); i == 0 {
				all[0].subscribe("1")
			} else if i == 5 {
				all[1].get(1, "1p1")
			}
		}
		for i, c := range all {
			c.wantDropped(map[int]string{2: noRoom}[i])
		}
	})
}

func TestASessionEndsWithItsToken(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		expiry := time.Now().Add(time.Hour + time.Second)
		token := func() error {
			if time.Now().After(expiry) {
				return errors.New("expired")
			}
			return nil
		}
		c, deaf := connectWhile(t, d, token), connectWhile(t, d, token)
		c.subscribe("1")
		_, _, err := c.ws.Read(t.Context())
		if late := time.Since(expiry); websocket.CloseStatus(err) != websocket.StatusPolicyViolation || late < 0 || late > recheckTime {
			t.Errorf("%v after the expiry: %v", late, err)
		}
		<-c.ended
		<-deaf.ended
	})
}

func TestCloseWaitsForNoClient(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *Device) {
		polite, deaf, blocked := connect(t, d), connect(t, d), connect(t, d)
		blocked.send(commands(commandText(1, "1m1", id("1p1"))))
		blocked.send(commands(""))
		status := make(chan websocket.StatusCode)
		go func() {
			_, _, err := polite.ws.Read(t.Context())
			status <- websocket.CloseStatus(err)
		}()
		synctest.Wait()
		start := time.Now()
		d.Close(context.Background())
		for _, c := range []*controller{polite, deaf, blocked, connect(t, d)} {
			<-c.ended
		}
		if got := <-status; got != websocket.StatusGoingAway || time.Since(start) != closeTime {
			t.Errorf("closed with %v after %v", got, time.Since(start))
		}
	})
}
