package ffmpeg

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

func TestPicturesAreDescribedAndConverted(t *testing.T) {
	red601, red709, red2020 := [3]int{326, 361, 960}, [3]int{250, 409, 960}, [3]int{294, 387, 960}
	red := func(size, filters string) string {
		return "-f lavfi -i color=red:" + size + ":r=25:d=0.2,format=rgb24" + filters + " "
	}
	for _, c := range []struct {
		name, options, want string
		colour              [3]int
	}{
		{"odd rgb.nut", red("34x18", ",crop=33:17") + "-c:v rawvideo", "{{34 17 25 1 false} BT709 SDR 1 1}", red709},
		{"anamorphic 420.mkv", red("32x16", ",setsar=16/15") + "-pix_fmt yuv420p -c:v ffv1", "{{32 16 25 1 false} BT601 SDR 16 15}", red601},
		{"full range.avi", red("32x16", "") + "-pix_fmt yuvj422p -c:v mjpeg -q:v 1", "{{32 16 25 1 false} BT601 SDR 1 1}", red601},
		{"hlg.mkv", red("32x16", ",scale=out_color_matrix=bt2020,format=yuv420p10le,setparams=colorspace=bt2020nc:color_primaries=bt2020:color_trc=arib-std-b67") +
			"-c:v ffv1 -colorspace bt2020nc -color_primaries bt2020 -color_trc arib-std-b67", "{{32 16 25 1 false} BT2100 HLG 1 1}", red2020},
		{"still %d.png", red("2400x16", "") + "-frames:v 1", "{{1920 13 25 1 false} BT709 SDR 1 1}", red709},
	} {
		t.Run(c.name, func(t *testing.T) {
			needFFmpeg(t, false)
			s := newStage(t, encode(t, c.name, c.options))
			if got := fmt.Sprint(s.clip.Picture); got != c.want {
				t.Errorf("the picture is %s, want %s", got, c.want)
			}
			_, frames := s.frames(false, 5)
			if len(frames) != 5 {
				t.Fatalf("%d frames, want 5", len(frames))
			}
			for i, got := range colourAt(frames[4], 0) {
				if max(got-c.colour[i], c.colour[i]-got) > 8 {
					t.Fatalf("red is %v, want %v", colourAt(frames[4], 0), c.colour)
				}
			}
		})
	}
}

func TestTheEarlierFieldIsSentFirst(t *testing.T) {
	for _, order := range []string{"top", "bottom"} {
		t.Run(order, func(t *testing.T) {
			needFFmpeg(t, false)
			// The first field is white.
			s := newStage(t, encode(t, "fields.y4m", "-f lavfi -i color=black:32x16:r=50:d=0.2,format=yuv420p,negate=enable='not(mod(n,2))',tinterlace=interleave_"+order+
				",setfield="+order[:1]+"ff -field_order "+order[:1]+order[:1]))
			v := s.clip.Picture.Video
			_, frames := s.frames(false, 1)
			if top, bottom := colourAt(frames[0], 4*v.RowSize())[0], colourAt(frames[0], 5*v.RowSize())[0]; !v.Interlaced || v.RateNum != 25 || top < 930 || bottom > 70 {
				t.Errorf("%+v has fields of luma %d and %d", v, top, bottom)
			}
		})
	}
}

func TestChannelsKeepTheirPlaces(t *testing.T) {
	levels := func(n int) string {
		var each []string
		for i := range n {
			each = append(each, fmt.Sprintf("%d/128", i+1))
		}
		return "-f lavfi -i aevalsrc=" + strings.Join(each, "|") + ":s=48000:d=0.1"
	}
	for _, c := range []struct{ name, options, want string }{
		{"5.1.wav", levels(6) + ":c=5.1", "51 [1 2 3 4 5 6]"},
		{"7.1.wav", levels(8) + ":c=7.1", "71 [1 2 3 4 7 8 5 6]"},
		{"twelve.wav", levels(12), " [1 2 3 4 5 6 7 8 9 10 11 12]"},
		{"tracks.mov", levels(2) + ",channelsplit[out0][out1] -map 0 -c:a pcm_s24le", "ST [1 2]"},
		{"cover.flac", levels(2) + " -f lavfi -i color=red:16x16:d=0.04 -map 0 -map 1 -c:v png -disposition:v attached_pic", "ST [1 2]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			needFFmpeg(t, false)
			s := newStage(t, encode(t, c.name, c.options))
			_, sound := s.sound(false, 100)
			var found []int32
			for _, channel := range sound {
				found = append(found, channel[50]>>16)
			}
			if got := fmt.Sprint(s.clip.Sound.Order, " ", found); got != c.want || s.clip.video != nil {
				t.Errorf("the channels are %q, want %q; the picture is %v", got, c.want, s.clip.Picture)
			}
		})
	}
}

func TestAPathIsOnlyAPath(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no such names")
	}
	needFFmpeg(t, false)
	s := newStage(t, encode(t, "-i concat:a|b %03d $(x) 'y'\n.nut", "-f lavfi -i color=red:32x16:d=0.2 -c:v rawvideo"))
	if _, frames := s.frames(false, 100); len(frames) != 5 {
		t.Errorf("%d frames, want 5", len(frames))
	}
}

func TestAPlaylistDoesNotReachTheNetwork(t *testing.T) {
	needFFmpeg(t, false)
	server, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	path := filepath.Join(t.TempDir(), "list.m3u8")
	list := fmt.Sprintf("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://%s/a.ts\n#EXT-X-ENDLIST\n", server.Addr())
	if err := os.WriteFile(path, []byte(list), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Probe(t.Context(), path); err == nil {
		t.Error("the playlist was read")
	}
	_ = server.SetDeadline(time.Now().Add(50 * time.Millisecond))
	if conn, err := server.Accept(); err == nil {
		conn.Close()
		t.Error("FFmpeg connected to the playlist's server")
	}
}

func TestFrameRate(t *testing.T) {
	for _, c := range []struct {
		rate, mean ratio
		interlaced bool
		want       ratio
	}{
		{ratio{25, 1}, ratio{25, 1}, false, ratio{25, 1}},
		{ratio{50, 1}, ratio{25, 1}, true, ratio{25, 1}},
		{ratio{50, 1}, ratio{50, 1}, true, ratio{25, 1}},
		{ratio{2997, 100}, ratio{2997, 100}, false, ratio{30000, 1001}},
		{ratio{19001, 317}, ratio{19001, 317}, false, ratio{60000, 1001}},
		{ratio{25, 2}, ratio{25, 2}, false, ratio{25, 2}},
		{ratio{30, 1}, ratio{17, 1}, false, ratio{30, 1}},
		{ratio{600, 1}, ratio{299, 10}, false, ratio{30000, 1001}},
		{ratio{1000, 1}, ratio{1000, 1}, false, ratio{60, 1}},
		{ratio{1, 5}, ratio{1, 5}, false, ratio{25, 1}},
		{ratio{}, ratio{}, false, ratio{25, 1}},
	} {
		if got := frameRate(&track{streamReport: streamReport{Codec: "h264", Rate: c.rate, MeanRate: c.mean}}, c.interlaced); got != c.want {
			t.Errorf("%v with a mean of %v gives %v, want %v", c.rate, c.mean, got, c.want)
		}
	}
}

func TestRotationTurnsTheRaster(t *testing.T) {
	s := streamReport{Width: 1440, Height: 1080, Aspect: ratio{4, 3}, Rate: ratio{25, 1}, FieldOrder: "tt", SideData: []sideData{{}, {Rotation: -90}}}
	if p, _ := describePicture(&track{streamReport: s}, false); fmt.Sprint(p) != "{{1080 1440 25 1 false} BT709 SDR 3 4}" {
		t.Error(p)
	}
}

func TestOnlyTheLastErrorsAreKept(t *testing.T) {
	var last tail
	for i := range 1000 {
		fmt.Fprintf(&last, "[h264 @ 0x55d%x] error %d\n", i, i)
	}
	if got := last.String(); got != ": [h264] error 997; [h264] error 998; [h264] error 999" || len(last) > maxComplaint {
		t.Errorf("%d bytes are kept, and shown as %q", len(last), got)
	}
}
