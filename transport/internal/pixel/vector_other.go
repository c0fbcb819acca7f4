//go:build !amd64 || purego

package pixel

func packPlanar10Vector(_, _, _, _ []byte) int   { return 0 }
func unpackPlanar10Vector(_, _, _, _ []byte) int { return 0 }
func packPlanar8Vector(_, _, _, _ []byte) int    { return 0 }
func unpackPlanar8Vector(_, _, _, _ []byte) int  { return 0 }
func packUYVYVector(_, _ []byte) int             { return 0 }
func unpackUYVYVector(_, _ []byte) int           { return 0 }
func packV210Vector(_, _ []byte) int             { return 0 }
func unpackV210Vector(_, _ []byte) int           { return 0 }
