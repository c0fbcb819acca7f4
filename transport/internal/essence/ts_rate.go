package essence

import (
	"bufio"
	"io"
)

// A long file's rate is taken from this many pieces of this size, spread evenly through it.
const ratePieces, ratePieceSize = 4, 1 << 20

// TSRate returns the mean rate in bit/s at which a file of this size plays, or zero if its PCRs do not tell.
func TSRate(file io.ReaderAt, size int64) int {
	pieces, length := int64(ratePieces), int64(ratePieceSize)
	if size <= pieces*length {
		pieces, length = 1, size
	}
	var bits, ticks, sparseBits, sparseTicks float64
	var from, to pcrPlace
	unbroken := true
	carried := 1.0 // the share of the file that is sent
	for i := range pieces {
		offset := (size - length) / max(1, pieces-1) * i
		scanner := tsScanner{r: bufio.NewReaderSize(io.NewSectionReader(file, offset, length), 32<<10)}
		for inPiece := false; ; offset += int64(scanner.stride) {
			packet, err := scanner.next()
			if err != nil {
				break
			}
			carried = float64(scanner.size) / float64(scanner.stride)
			pcr, ok := ParsePCR(packet)
			if !ok || from.found && pcr.pid != from.pid {
				continue
			}
			if step := pcr.Since(to.PCR); !from.found {
				from = pcrPlace{pcr, offset, true}
			} else if pcr.discontinuity || step > pcrWrap/2 || inPiece && step > maxPCRGap {
				if unbroken = false; inPiece && !pcr.discontinuity && step <= maxSparseGap {
					sparseBits, sparseTicks = sparseBits+float64(8*(offset-to.offset)), sparseTicks+float64(step)
				}
			} else if inPiece {
				bits, ticks = bits+float64(8*(offset-to.offset)), ticks+float64(step)
			}
			to, inPiece = pcrPlace{pcr, offset, true}, true
		}
	}
	if ticks == 0 {
		bits, ticks = sparseBits, sparseTicks
	}
	if ticks == 0 {
		return 0
	}
	sampled := bits * PCRHz / ticks
	// The first and last PCRs give the true mean of a variable rate, unless a splice lies unseen between the pieces.
	whole := float64(8*(to.offset-from.offset)) * PCRHz / float64(to.Since(from.PCR))
	if unbroken && whole > sampled/2 && whole < sampled*2 {
		sampled = whole
	}
	return int(min(sampled*carried, maxRate) + 0.5)
}

// maxRate keeps the rate that wrong PCRs claim within an int of 32 bits.
const maxRate = 2e9

// pcrPlace is a PCR, and where it is in a file to within a packet.
type pcrPlace struct {
	PCR
	offset int64
	found  bool
}
