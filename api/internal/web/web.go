// Package web holds the node's page. Its files are served as they are written: there is no build step.
package web

import (
	"embed"
	"net/http"
	"path"
	"strconv"
)

//go:embed ui
var files embed.FS

// policy lets the page run its own files and nothing else, and makes the browser refuse to turn any
// string into markup. Requests may go to any host, since the page is also a controller of other nodes.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self' http: https:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes stands in for package mime, which on Windows reads a registry that often calls scripts plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Index is the name of the page itself. It expects the other files under ui/, beside its own URL.
const Index = "index.html"

// Serve sends one of the page's files. If there is none of that name, it sends nothing and returns false.
func Serve(w http.ResponseWriter, name string) bool {
	body, err := files.ReadFile("ui/" + name)
	if err != nil {
		return false
	}
	header := w.Header()
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-cache")
	_, _ = w.Write(body) // The client has gone.
	return true
}
