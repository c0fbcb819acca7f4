package ncp

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/nmosnode/nmosnode/api/internal/ms05"
)

// The limits of the sessions, which docs/limits.md lists.
const (
	maxSessions     = 128
	maxMessageBytes = 1 << 20
	// frameBytes is about how much is written at once, and writeTime how long a client may take to read that.
	frameBytes = 64 << 10
	writeTime  = 10 * time.Second
	// closeTime is how long the clients have to answer when the node closes their sessions.
	closeTime = 500 * time.Millisecond
	// recheckTime is how often a session's right to read is checked.
	recheckTime = 5 * time.Second
)

// Why a session is dropped.
const (
	notReading = "it does not read its messages"
	noRoom     = "there are too many sessions, and it has been silent the longest"
)

// Client is what a session needs of the server that accepted it.
type Client struct {
	// Socket is the connection beneath TLS, whose Close does not wait.
	Socket io.Closer
	// MayRead and MayWrite return why the client may not do so now, or nil. Without MayRead it always may read.
	MayRead, MayWrite func() error
	// Dropped is told why, if the node has cut the client off.
	Dropped func(reason string)
}

// session is one WebSocket. One goroutine carries out its commands and writes all its messages,
// so that a response never follows the notification of a newer value.
type session struct {
	device *Device
	ws     *websocket.Conn
	client Client
	// queued says that there may be notifications.
	queued  chan struct{}
	dropped atomic.Pointer[string]

	// The device's lock guards these. heard is when the client last sent a message.
	subscribed map[ms05.OID]bool
	queue      [][]byte
	heard      time.Time
}

// Serve runs a session until its client leaves or is dropped, or the device closes.
func (d *Device) Serve(ws *websocket.Conn, client Client) {
	s := &session{device: d, ws: ws, client: client, queued: make(chan struct{}, 1), heard: time.Now()}
	if !d.admit(s) {
		s.hangUp()
		return
	}
	defer d.dismiss(s)
	ws.SetReadLimit(maxMessageBytes)
	messages := make(chan []byte)
	go func() {
		defer close(messages)
		for {
			_, data, err := ws.Read(context.Background())
			if err != nil {
				return
			}
			messages <- data
		}
	}()
	defer func() {
		s.hangUp()
		for range messages { // The reader ends once it is rid of its last message.
		}
	}()
	s.run(messages)
}

func (s *session) hangUp() {
	s.client.Socket.Close()
	_ = s.ws.CloseNow() // It may be closed already.
}

// drop cuts a client off, and does not wait.
func (s *session) drop(reason string) {
	if s.dropped.CompareAndSwap(nil, &reason) {
		s.client.Socket.Close()
	}
}

// admit makes room for a session as the HTTP server does, so that silent clients cannot lock a controller out.
// Those without a subscription go first.
func (d *Device) admit(s *session) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return false
	}
	if len(d.sessions) >= maxSessions {
		idlest := slices.MinFunc(d.sessions, func(a, b *session) int {
			return cmp.Or(cmp.Compare(min(len(a.subscribed), 1), min(len(b.subscribed), 1)), a.heard.Compare(b.heard))
		})
		idlest.drop(noRoom)
		d.forget(idlest)
	}
	d.sessions = append(d.sessions, s)
	d.running.Add(1)
	return true
}

func (d *Device) forget(s *session) {
	d.sessions = slices.DeleteFunc(d.sessions, func(other *session) bool { return other == s })
}

func (d *Device) dismiss(s *session) {
	defer d.running.Done()
	d.mu.Lock()
	d.forget(s)
	d.mu.Unlock()
	if reason := s.dropped.Load(); reason != nil {
		s.client.Dropped(*reason)
	}
}

func (s *session) run(messages <-chan []byte) {
	var recheck <-chan time.Time
	if s.client.MayRead != nil {
		recheck = time.Tick(recheckTime)
	}
	for err := error(nil); err == nil; {
		select {
		case data, open := <-messages:
			if !open {
				return
			}
			err = s.answer(data)
		case <-s.queued:
			err = s.sendNotifications()
		case <-recheck:
			if err = s.client.MayRead(); err != nil {
				_ = s.ws.Close(websocket.StatusPolicyViolation, "the token no longer holds; connect with a new one") // Serve hangs up in any case.
			}
		case <-s.device.stop:
			_ = s.ws.Close(websocket.StatusGoingAway, "the node is stopping") // Device.Close ends the wait for an answer.
			return
		}
	}
}

func (s *session) answer(data []byte) error {
	d := s.device
	d.mu.Lock()
	s.heard = time.Now()
	d.mu.Unlock()
	d.catchUp()
	if err := s.sendNotifications(); err != nil {
		return err
	}
	r, err := parseRequest(data)
	switch {
	case err != nil:
		return s.send(encode(errorMessage{typeError, failure(ms05.BadCommandFormat, "%v", err)}))
	case *r.Type == typeSubscription:
		return s.send(encode(subscribedMessage{typeSubscribed, d.subscribe(s, r.Subscriptions)}))
	}
	return s.respond(r.Commands)
}

// timed drops a client that takes too long over a write.
func (s *session) timed(write func() error) error {
	defer time.AfterFunc(writeTime, func() { s.drop(notReading) }).Stop()
	return write()
}

func (s *session) send(message []byte) error {
	return s.timed(func() error { return s.ws.Write(context.Background(), websocket.MessageText, message) })
}

func (s *session) sendNotifications() error {
	for queue := s.device.takeQueue(s); len(queue) > 0; {
		count := 0
		for size := 0; count < len(queue) && size < frameBytes; count++ {
			size += len(queue[count])
		}
		list := bytes.Join(queue[:count], []byte(","))
		if err := s.send(fmt.Appendf(nil, `{"messageType":%d,"notifications":[%s]}`, typeNotification, list)); err != nil {
			return err
		}
		queue = queue[count:]
	}
	return nil
}

// respond answers commands in one message. A long one leaves in frames as it is made, since a few commands can ask for megabytes.
func (s *session) respond(commands []command) error {
	mayWrite := sync.OnceValue(s.client.MayWrite)
	frame := fmt.Appendf(nil, `{"messageType":%d,"responses":[`, typeResponse)
	var message io.WriteCloser
	for {
		frame, commands = s.appendResponses(frame, commands, mayWrite)
		last := len(commands) == 0
		if last {
			frame = append(frame, "]}"...)
		}
		if last && message == nil {
			return s.send(frame)
		}
		err := s.timed(func() (err error) {
			if message == nil {
				if message, err = s.ws.Writer(context.Background(), websocket.MessageText); err != nil {
					return err
				}
			}
			if _, err = message.Write(frame); err != nil || !last {
				return err
			}
			return message.Close()
		})
		if err != nil || last {
			return err
		}
		frame = append(frame[:0], ',')
	}
}

// appendResponses carries out commands until their responses fill a frame, and returns the rest.
// It waits for the disk last, so that labels which are set together share a sync.
func (s *session) appendResponses(frame []byte, commands []command, mayWrite func() error) ([]byte, []command) {
	var encoded [][]byte
	var stored []func() error
	for size := 0; len(encoded) < len(commands) && size < frameBytes; {
		c := commands[len(encoded)]
		r := s.device.execute(c, mayWrite)
		data := encode(response{c.Handle, r})
		encoded, stored, size = append(encoded, data), append(stored, r.stored), size+len(data)
	}
	for i, wait := range stored {
		if wait == nil {
			continue
		}
		if err := wait(); err != nil {
			encoded[i] = encode(response{commands[i].Handle, failure(ms05.DeviceError, "the value is set, but would not survive a restart: %v", err)})
		}
	}
	return append(frame, bytes.Join(encoded, []byte(","))...), commands[len(encoded):]
}
