package status

import "net/netip"

// Announcement is a session that has been heard by SAP (RFC 2974). Its text is the announcer's, which may be anyone.
type Announcement struct {
	ID         string       `json:"id" format:"uuid" doc:"Derives from the SDP, so it is the same on every node and changes with the SDP."`
	Name       string       `json:"name" doc:"The SDP's s= line."`
	Format     string       `json:"format" enum:"video,audio,data,mux" doc:"That of its first stream."`
	MediaType  string       `json:"media_type" doc:"That of its first stream, such as audio/L24. Empty if the SDP names no encoding."`
	Sources    []netip.Addr `json:"sources" doc:"The addresses that announce it."`
	AgeSeconds float64      `json:"age_seconds" doc:"The time since it was last announced."`
	SDP        string       `json:"sdp"`
}
