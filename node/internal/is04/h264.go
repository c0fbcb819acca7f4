package is04

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/nmosnode/nmosnode/sdp"
)

// The constraint_set flags that tell H.264's profiles apart.
const set1, set3, set4, set5 = 0x40, 0x10, 0x08, 0x04

// h264Profiles has BCP-006-02's names for the profiles of H.264 annex A. The first whose flags are all set counts.
var h264Profiles = []struct {
	idc, flags byte
	name       string
}{
	{66, set1, "BaselineConstrained"}, {66, 0, "Baseline"}, {77, 0, "Main"}, {88, 0, "Extended"},
	{100, set4 | set5, "HighConstrained"}, {100, set4, "HighProgressive"}, {100, 0, "High"},
	{110, set3, "High10Intra"}, {110, set4, "High10Progressive"}, {110, 0, "High10"},
	{122, set3, "HighIntra-422"}, {122, 0, "High-422"},
	{244, set3, "HighIntra-444"}, {244, 0, "HighPredictive-444"}, {44, 0, "CAVLCIntra-444"},
}

// lowProfiles are Baseline, Main and Extended, which are always 4:2:0 of 8 bits.
var lowProfiles = []byte{66, 77, 88}

// h264ProfileLevel reads profile-level-id (RFC 6184 section 8.1), or else the same three bytes of the SPS.
// With neither, the RFC's default is not taken: FFmpeg leaves both out whatever it sends.
func h264ProfileLevel(media sdp.Media) (profile, level string) {
	id, err := hex.DecodeString(param(media, "profile-level-id"))
	if err != nil || len(id) != 3 {
		if id = sequenceParameterSet(media); len(id) < 3 {
			return "", ""
		}
	}
	for _, p := range h264Profiles {
		if p.idc == id[0] && id[1]&p.flags == p.flags {
			profile = cmp.Or(profile, p.name)
		}
	}
	if id[2] == 9 || id[2] == 11 && id[1]&set3 != 0 && slices.Contains(lowProfiles, id[0]) {
		return profile, "1b"
	}
	return profile, strings.TrimSuffix(fmt.Sprintf("%d.%d", id[2]/10, id[2]%10), ".0")
}

// sequenceParameterSet returns the payload of the first SPS in sprop-parameter-sets, or nil.
func sequenceParameterSet(media sdp.Media) []byte {
	const typeSPS = 7
	for text := range strings.SplitSeq(param(media, "sprop-parameter-sets"), ",") {
		if unit, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=")); err == nil && len(unit) > 0 && unit[0]&0x1F == typeSPS {
			return bytes.ReplaceAll(unit[1:], []byte{0, 0, 3}, []byte{0, 0})
		}
	}
	return nil
}

// withH264Picture fills in, from the SPS, what the other parameters leave unstated.
func withH264Picture(v sdp.Video, media sdp.Media) sdp.Video {
	if s, ok := parseSPS(sequenceParameterSet(media)); ok {
		v.Width, v.Height, v.FrameRate = cmp.Or(v.Width, s.Width), cmp.Or(v.Height, s.Height), cmp.Or(v.FrameRate, s.FrameRate)
		v.Sampling, v.Depth, v.Interlace = cmp.Or(v.Sampling, s.Sampling), cmp.Or(v.Depth, s.Depth), v.Interlace || s.Interlace
		v.Colorimetry, v.TCS = cmp.Or(v.Colorimetry, s.Colorimetry), cmp.Or(v.TCS, s.TCS)
	}
	return v
}

// parseSPS follows H.264 clause 7.3.2.1.1.
func parseSPS(sps []byte) (v sdp.Video, ok bool) {
	r := bitReader{data: sps}
	profile, chroma := byte(r.bits(8)), int64(1)
	r.bits(16) // the constraint flags and the level
	r.golomb() // seq_parameter_set_id
	v.Depth = 8
	if !slices.Contains(lowProfiles, profile) {
		lists := 8
		if chroma = r.golomb(); chroma == 3 {
			lists = 12
			r.flag() // separate_colour_plane_flag
		}
		v.Depth += int(r.golomb() & 7)
		r.golomb() // bit_depth_chroma_minus8
		r.flag()   // qpprime_y_zero_transform_bypass_flag
		if r.flag() {
			r.skipScalingLists(lists)
		}
	}
	r.golomb() // log2_max_frame_num_minus4
	r.skipPictureOrder()
	r.golomb() // max_num_ref_frames
	r.flag()   // gaps_in_frame_num_value_allowed_flag
	width, height, fields := 16*(r.golomb()+1), 16*(r.golomb()+1), int64(1)
	if v.Interlace = !r.flag(); v.Interlace {
		fields = 2
		r.flag() // mb_adaptive_frame_field_flag
	}
	r.flag() // direct_8x8_inference_flag
	if r.flag() && chroma <= 3 {
		width -= (r.golomb() + r.golomb()) * []int64{1, 2, 2, 1}[chroma]
		height -= (r.golomb() + r.golomb()) * []int64{1, 2, 1, 1}[chroma]
	}
	if r.flag() {
		r.readVUI(&v)
	}
	if height *= fields; r.failed || chroma > 3 || min(width, height) < 1 || max(width, height) > math.MaxInt16 {
		return sdp.Video{}, false
	}
	v.Width, v.Height, v.Sampling = int(width), int(height), []string{"", "YCbCr-4:2:0", "YCbCr-4:2:2", "YCbCr-4:4:4"}[chroma]
	return v, true
}

func (r *bitReader) skipScalingLists(lists int) {
	for i := range lists {
		size := 16
		if i >= 6 {
			size = 64
		}
		if !r.flag() {
			continue
		}
		for scale := uint8(8); size > 0 && scale != 0; size-- {
			if delta := r.golomb(); delta%2 == 1 {
				scale += uint8((delta + 1) / 2)
			} else {
				scale -= uint8(delta / 2)
			}
		}
	}
}

func (r *bitReader) skipPictureOrder() {
	switch r.golomb() {
	case 0:
		r.golomb()
	case 1:
		r.flag()
		r.golomb()
		r.golomb()
		for range min(r.golomb(), 255) {
			r.golomb()
		}
	}
}

// readVUI reads the colours and the frame rate (clause E.1.1).
func (r *bitReader) readVUI(v *sdp.Video) {
	const extendedAspect = 255
	if r.flag() && r.bits(8) == extendedAspect {
		r.bits(32)
	}
	if r.flag() {
		r.flag() // overscan_appropriate_flag
	}
	if r.flag() {
		r.bits(4) // video_format and video_full_range_flag
		if r.flag() {
			v.Colorimetry = map[int64]string{1: "BT709", 5: "BT601", 6: "BT601", 9: "BT2020"}[r.bits(8)]
			v.TCS = map[int64]string{16: "PQ", 18: "HLG"}[r.bits(8)]
			r.bits(8) // matrix_coefficients
		}
	}
	if r.flag() { // where the chroma samples lie
		r.golomb()
		r.golomb()
	}
	if !r.flag() {
		return
	}
	// A frame lasts two ticks. A rate beyond any camera's is an encoder's time base.
	if tick, scale := r.bits(32), r.bits(32); tick > 0 && scale > 0 && scale <= 2*300*tick {
		if rate := big.NewRat(scale, 2*tick); max(rate.Num().Int64(), rate.Denom().Int64()) <= math.MaxInt32 {
			v.FrameRate = sdp.Rational{Numerator: int(rate.Num().Int64()), Denominator: int(rate.Denom().Int64())}
		}
	}
}

// bitReader reads zeros once it has failed.
type bitReader struct {
	data   []byte
	at     int
	failed bool
}

func (r *bitReader) bits(n int) (value int64) {
	if r.failed = r.failed || n > 32 || r.at+n > 8*len(r.data); r.failed {
		return 0
	}
	for range n {
		value = value<<1 | int64(r.data[r.at/8]>>(7-r.at%8)&1)
		r.at++
	}
	return value
}

func (r *bitReader) flag() bool { return r.bits(1) == 1 }

// golomb reads an unsigned Exp-Golomb code (clause 9.1).
func (r *bitReader) golomb() int64 {
	zeros := 0
	for !r.flag() && !r.failed {
		zeros++
	}
	if rest := r.bits(zeros); !r.failed {
		return 1<<zeros - 1 + rest
	}
	return 0
}
