package sdp

import "net/netip"

// Want says which stream to read of a file that describes several, as FFmpeg's does for video and audio.
// The format counts most, then the port, then the address. Of equals, and where nothing matches, the first is read.
type Want struct {
	// Format is as [Media.Format] returns it, or empty for any.
	Format string
	// Destination is where the stream arrives, or zero.
	Destination netip.AddrPort
}

// Format returns the kind of media as IS-04 names it: "video", "audio", "data" or "mux".
func (m Media) Format() string {
	switch {
	case m.Encoding == "MP2T" || m.Encoding == "SMPTE2022-6":
		return "mux"
	case m.Type == "audio":
		return "audio"
	case m.Type == "video" && m.Encoding != "smpte291":
		return "video"
	}
	return "data"
}

// choose returns the section that matches best. One that port 0 has switched off (RFC 3264 section 5.1) comes last.
func (w Want) choose(sections []*section) (best *section) {
	most := -1
	for _, s := range sections {
		if rank := w.rank(s); rank > most {
			best, most = s, rank
		}
	}
	return best
}

func (w Want) rank(s *section) (rank int) {
	address, _, _ := s.readConnection()
	for _, match := range []bool{
		s.port() != 0, s.mediaFormat() == w.Format, s.port() == w.Destination.Port(), address.IsValid() && address == w.Destination.Addr(),
	} {
		if rank *= 2; match {
			rank++
		}
	}
	return rank
}

// mediaFormat goes by the m= line alone where the rest is faulty, so that the fault is then reported.
func (s *section) mediaFormat() string {
	m, _ := new(document).readMedia(s)
	m.Type = s.name.Media
	return m.Format()
}
