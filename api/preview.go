package api

import (
	"bytes"
	"context"
	"fmt"
	"image/jpeg"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/nmosnode/nmosnode/node"
)

const (
	// thumbnailLifetime bounds what an endpoint's thumbnails cost, however many ask for them.
	thumbnailLifetime = 200 * time.Millisecond
	maxListeners      = 16
	// listenerTimeout is how long a listener may leave its samples unread.
	listenerTimeout = 10 * time.Second
	// tokenCheckInterval is how often the token of an endless response is checked again.
	tokenCheckInterval = time.Second
)

// previews is what the thumbnails and the listeners share.
type previews struct {
	// ctx ends when the server shuts down.
	ctx  context.Context
	stop context.CancelFunc
	// thumbnails holds a func() ([]byte, error) for each endpoint whose picture is being taken, or has just been.
	thumbnails sync.Map
	listeners  chan struct{}
}

// previewRoutes adds the thumbnails and the sound of the endpoints.
func (s *Server) previewRoutes(r chi.Router) {
	s.previews.ctx, s.previews.stop = context.WithCancel(context.Background())
	s.previews.listeners = make(chan struct{}, maxListeners)
	for _, kind := range []node.Kind{node.Sender, node.Receiver} {
		path := "/api/v1/" + string(kind) + "s/{id}"
		r.Get(path+"/thumbnail", s.withNamed(kind, s.thumbnail))
		r.Get(path+"/listen", s.withNamed(kind, s.listen))
	}
}

func (s *Server) thumbnail(w http.ResponseWriter, _ *http.Request, e *node.Endpoint) {
	p := &s.previews
	take, _ := p.thumbnails.LoadOrStore(e, sync.OnceValues(func() ([]byte, error) {
		defer func() { time.AfterFunc(thumbnailLifetime, func() { p.thumbnails.Delete(e) }) }()
		picture, err := e.Thumbnail(p.ctx)
		if err != nil {
			return nil, err
		}
		var file bytes.Buffer
		err = jpeg.Encode(&file, picture, &jpeg.Options{Quality: 85})
		return file.Bytes(), err
	}))
	if file, err := take.(func() ([]byte, error))(); err != nil {
		writeError(w, errorCode(err), err.Error()) // A page asks each second, so this is not logged.
	} else {
		writeBody(w, http.StatusOK, "image/jpeg", file)
	}
}

func (s *Server) listen(w http.ResponseWriter, r *http.Request, e *node.Endpoint) {
	var channels []int
	for text := range strings.FieldsFuncSeq(r.URL.Query().Get("channels"), func(r rune) bool { return r == ',' }) {
		channel, err := strconv.Atoi(text)
		if err != nil {
			s.refuse(w, r, http.StatusBadRequest, fmt.Sprintf("channels must be one or two numbers, such as 3,4, not %.60q", text))
			return
		}
		channels = append(channels, channel)
	}
	select {
	case s.previews.listeners <- struct{}{}:
		defer func() { <-s.previews.listeners }()
	default:
		s.refuse(w, r, http.StatusServiceUnavailable, fmt.Sprintf("the node has %d listeners already", maxListeners))
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.previews.ctx, cancel)()
	out := &endlessResponse{server: s, w: w, r: r}
	if err := e.Listen(ctx, out, channels); err != nil && !out.started {
		s.fail(w, r, err)
	}
}

// endlessResponse sends each write at once, for as long as the client reads and its token holds.
type endlessResponse struct {
	server  *Server
	w       http.ResponseWriter
	r       *http.Request
	started bool
	checked time.Time
}

func (e *endlessResponse) Write(data []byte) (int, error) {
	if now := time.Now(); e.server.node.Config().Auth.Enabled() && now.Sub(e.checked) >= tokenCheckInterval {
		needed, _ := permission(e.r)
		if _, err := e.server.node.Authorize(bearerToken(e.r), needed); err != nil {
			return 0, err
		}
		e.checked = now
	}
	if !e.started {
		e.started = true
		e.w.Header().Set("Content-Type", "audio/wav")
		e.w.Header().Set("Cache-Control", "no-store")
	}
	if e.r.Method == http.MethodHead {
		return 0, http.ErrBodyNotAllowed
	}
	control := http.NewResponseController(e.w)
	_ = control.SetWriteDeadline(time.Now().Add(listenerTimeout)) // A server that has no deadlines has its owner's limits.
	n, err := e.w.Write(data)
	if err == nil {
		err = control.Flush()
	}
	return n, err
}
