//go:build !purego

package pixel

import "testing"

func portably(t testing.TB) {
	was := vector
	vector = false
	t.Cleanup(func() { vector = was })
}

// The same tests pass without the kernels, so the two versions are equal.
func TestPortableVersion(t *testing.T) {
	portably(t)
	t.Run("pack", TestPack)
	t.Run("unpack", TestUnpack)
}

func TestKernelsDoMostOfARun(t *testing.T) {
	if !vector {
		t.Skip("the processor lacks AVX2")
	}
	const groups = 960
	wire, a, b, c := make([]byte, groupSize*groups), make([]byte, 8*groups), make([]byte, 8*groups), make([]byte, 8*groups)
	for name, done := range map[string]int{
		"pack planar 10": packPlanar10Vector(wire, a, b, c), "unpack planar 10": unpackPlanar10Vector(a, b, c, wire),
		"pack planar 8": packPlanar8Vector(wire, a, b, c), "unpack planar 8": unpackPlanar8Vector(a, b, c, wire),
		"pack UYVY": packUYVYVector(wire, a), "unpack UYVY": unpackUYVYVector(a, wire),
		"pack v210": packV210Vector(wire, a), "unpack v210": unpackV210Vector(a, wire),
	} {
		if done < groups-8 || done >= groups {
			t.Errorf("%s did %d of %d pixel groups", name, done, groups)
		}
	}
}

func BenchmarkPortable(b *testing.B) {
	portably(b)
	BenchmarkFrame(b)
}
