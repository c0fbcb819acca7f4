//go:build !purego

package pixel

import "golang.org/x/sys/cpu"

// vector says whether the kernels are in use. Tests turn it off.
var vector = cpu.X86.HasAVX2

// The kernels convert the start of a run in AVX2, and return how many pixel groups they did. They stop
// short of the end of wire, because they move 16 bytes of it at a time and use only 10 or 15.
// The caller has checked that the other slices are long enough.

//go:noescape
func packPlanar10Vector(wire, y, cb, cr []byte) int

//go:noescape
func unpackPlanar10Vector(y, cb, cr, wire []byte) int

//go:noescape
func packPlanar8Vector(wire, y, cb, cr []byte) int

//go:noescape
func unpackPlanar8Vector(y, cb, cr, wire []byte) int

//go:noescape
func packUYVYVector(wire, frame []byte) int

//go:noescape
func unpackUYVYVector(frame, wire []byte) int

//go:noescape
func packV210Vector(wire, row []byte) int

//go:noescape
func unpackV210Vector(row, wire []byte) int
