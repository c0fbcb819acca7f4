package assemble

// numbering learns how a source numbers its lines, which no SDP says. ST 2110-20 and FFmpeg count those of each field
// from 0, GStreamer counts the rows of the frame, and RFC 4175 counts the lines of the whole raster, blanking included.
type numbering struct {
	// step is the difference from one line of a field to the next, or zero until that has been seen.
	step int
	// top is the number of each field's first line.
	top [2]int
	// The segments that have come in a row, in one field, began at firstLine, have reached line, and hold bytes.
	firstLine, line, bytes int
}

func (n *numbering) observe(f Format, s *segment, sameField bool) {
	step := s.line - n.line
	switch {
	case !s.follows || !sameField:
		n.firstLine, n.bytes = s.line, 0
	case f.Interlaced && step != n.step && (step == 1 || step == 2):
		n.step, n.top = step, [2]int{0, step - 1}
	}
	n.line, n.bytes = s.line, n.bytes+len(s.pixels)
}

// endField takes the number of the first line from a field that has come whole.
func (n *numbering) endField(f Format, field int) {
	if n.bytes == f.rows(field)*f.rowSize() {
		n.top[field] = n.firstLine
	}
	n.bytes = 0
}

// row returns a line's place in its field, if that is known yet. It may lie outside the field.
func (n *numbering) row(f Format, field, line int) (row int, known bool) {
	row = line - n.top[field]
	switch {
	case n.step == 2 && row%2 != 0:
		return -1, true
	case n.step == 2:
		return row / 2, true
	}
	return row, n.step == 1 || !f.Interlaced || row == 0
}
